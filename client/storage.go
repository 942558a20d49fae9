package client

import "context"

// Storage keeps a Client's tokens, as opaque bytes. Clients that share a Storage share one session.
// Use [Memory], [File] or the encrypted file of package client/keyring.
type Storage interface {
	// Update runs f under a lock that excludes every other Update of the same tokens, in any process, and
	// returns f's error. It waits for the lock as long as ctx allows.
	//
	// f gets the stored bytes, or nil if there are none. Stored data that cannot be read comes to f as
	// readErr, so that f decides whether to replace it. Until it returns, f may call save any number of
	// times, also after ctx has ended. Each save is atomic, and durable when it returns. Saving nil clears.
	Update(ctx context.Context, f func(stored []byte, readErr error, save func([]byte) error) error) error

	// Load returns the stored bytes, or nil if there are none, without waiting for the lock.
	Load(ctx context.Context) ([]byte, error)
}
