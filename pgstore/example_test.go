package pgstore_test

import (
	"context"
	"fmt"
	"os"
	"strings"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auth/auth"
	"github.com/auth/auth/pgstore"
)

func Example() {
	ctx := context.Background()
	pool, err := pgxpool.New(ctx, os.Getenv("DATABASE_URL"))
	if err != nil {
		panic(err)
	}
	defer pool.Close()

	store, err := pgstore.New(pool, pgstore.Config{})
	if err != nil {
		panic(err)
	}
	if err := store.Migrate(ctx); err != nil { // every replica may do this as it starts
		panic(err)
	}

	a, err := auth.New(auth.Config{BaseURL: "https://example.com/auth", Secret: []byte(os.Getenv("AUTH_SECRET")), Store: store})
	if err != nil {
		panic(err)
	}
	defer a.Close() // before the pool
}

// The scripts for a migration tool of the host's own name the schema in full.
func ExampleMigrations() {
	scripts, err := pgstore.Migrations(pgstore.Config{Schema: "accounts"})
	if err != nil {
		panic(err)
	}
	fmt.Println(strings.Contains(scripts[0], `CREATE TABLE "accounts".auth_users`))
	// Output: true
}
