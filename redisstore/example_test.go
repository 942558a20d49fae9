package redisstore_test

import (
	"os"

	"github.com/redis/go-redis/v9"

	"github.com/auth/auth"
	"github.com/auth/auth/redisstore"
)

func Example() {
	client := redis.NewClient(&redis.Options{Addr: "localhost:6379"})
	defer client.Close()

	store, err := redisstore.New(client, redisstore.Config{})
	if err != nil {
		panic(err)
	}
	a, err := auth.New(auth.Config{BaseURL: "https://example.com/auth", Secret: []byte(os.Getenv("AUTH_SECRET")), Store: store})
	if err != nil {
		panic(err)
	}
	defer a.Close() // before the client
}
