package main

import (
	"crypto/rand"
	"slices"
	"strings"
	"sync"

	"golang.org/x/crypto/bcrypt"
)

// user is a row of the application's own table, which the library never sees.
type user struct {
	id, email string
	hash      []byte
	roles     []string
	banned    bool
}

// table stands where an application has its database.
type table struct {
	mu    sync.Mutex
	rows  []user
	decoy []byte // a hash of no one's password
}

const demoPassword = "a long enough passphrase"

func newTable() (*table, error) {
	hash, err := bcrypt.GenerateFromPassword([]byte(demoPassword), bcrypt.DefaultCost)
	if err != nil {
		return nil, err
	}
	decoy, err := bcrypt.GenerateFromPassword([]byte(rand.Text()), bcrypt.DefaultCost)
	return &table{decoy: decoy, rows: []user{
		{id: "1", email: "admin@example.com", hash: hash, roles: []string{"admin"}},
		{id: "2", email: "member@example.com", hash: hash},
	}}, err
}

func (t *table) find(match func(user) bool) (user, bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if i := slices.IndexFunc(t.rows, match); i >= 0 {
		return t.rows[i], true
	}
	return user{}, false
}

// check returns the id of the user with this address and password.
func (t *table) check(email, password string) (id string, ok bool) {
	u, found := t.find(func(u user) bool { return strings.EqualFold(u.email, strings.TrimSpace(email)) })
	if !found {
		u.hash = t.decoy // so that the time taken does not tell who has an account
	}
	return u.id, bcrypt.CompareHashAndPassword(u.hash, []byte(password)) == nil && found
}

func (t *table) ban(id string) (found bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	i := slices.IndexFunc(t.rows, func(u user) bool { return u.id == id })
	if i >= 0 {
		t.rows[i].banned = true
	}
	return i >= 0
}
