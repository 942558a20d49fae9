package client

import (
	"bytes"
	"context"
	"fmt"
	"sync/atomic"
)

// Memory returns a Storage that lasts as long as the process.
func Memory() Storage {
	return &memoryStorage{lock: make(chan struct{}, 1)}
}

type memoryStorage struct {
	lock chan struct{} // not a mutex, so that the wait can be canceled
	data atomic.Pointer[[]byte]
}

func (m *memoryStorage) Update(ctx context.Context, f func([]byte, error, func([]byte) error) error) error {
	if ctx.Err() == nil {
		select {
		case m.lock <- struct{}{}:
			defer func() { <-m.lock }()
			return f(m.load(), nil, m.save)
		case <-ctx.Done():
		}
	}
	return fmt.Errorf("client: waiting for the tokens' lock: %w", ctx.Err())
}

func (m *memoryStorage) Load(context.Context) ([]byte, error) { return m.load(), nil }

func (m *memoryStorage) load() []byte {
	if data := m.data.Load(); data != nil {
		return bytes.Clone(*data)
	}
	return nil
}

func (m *memoryStorage) save(data []byte) error {
	data = bytes.Clone(data)
	m.data.Store(&data)
	return nil
}
