package client

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
	"time"
)

// tempFileOf is a fixed name, used only under the lock, so that the next Update finds what a killed writer left.
func tempFileOf(path string) string { return path + ".tmp" }

func saveTokenFile(path string, data []byte) error {
	if len(data) > maxFileBytes {
		return fmt.Errorf("client: %d bytes do not fit the token file %s, whose limit is 1 MiB", len(data), path)
	}
	if err := checkRegularFile(path); err != nil {
		return err
	}
	var err error
	if len(data) > 0 {
		err = replaceFile(path, data)
	} else if err = whileFileBusy(func() error { return os.Remove(path) }); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err == nil {
		err = syncDir(filepath.Dir(path))
	}
	if err != nil {
		return fmt.Errorf("client: cannot save the token file %s; check the disk's free space and the directory's permissions: %w", path, err)
	}
	return nil
}

func replaceFile(path string, data []byte) error {
	temp := tempFileOf(path)
	file, err := os.OpenFile(temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	if err = errors.Join(err, file.Sync(), file.Close()); err == nil {
		err = whileFileBusy(func() error { return os.Rename(temp, path) })
	}
	if err != nil {
		_ = os.Remove(temp)
	}
	return err
}

// syncDir makes a rename or removal outlast a power cut, where the system offers that.
func syncDir(path string) error {
	if runtime.GOOS == "windows" {
		return nil
	}
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = dir.Close() }()
	if err := dir.Sync(); !errors.Is(err, errors.ErrUnsupported) && !errors.Is(err, syscall.EINVAL) {
		return err
	}
	return nil
}

// whileFileBusy repeats op for up to two seconds on Windows, which refuses to replace a file that a
// reader or virus scanner has open, and to open one that is being replaced.
func whileFileBusy(op func() error) error {
	const sharingViolation = syscall.Errno(32)
	for tries := 1; ; tries++ {
		err := op()
		busy := runtime.GOOS == "windows" && (errors.Is(err, fs.ErrPermission) || errors.Is(err, sharingViolation))
		if !busy || tries == 100 {
			return err
		}
		time.Sleep(20 * time.Millisecond)
	}
}
