package client

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
)

// OpenBrowser opens an http or https URL with $BROWSER, or else with the system's
// default, and waits for that program to exit. $BROWSER is a list like $PATH of
// commands to try. They are split at spaces, and %s stands for the URL.
func OpenBrowser(url string) error {
	if !strings.HasPrefix(url, "https://") && !strings.HasPrefix(url, "http://") {
		return errors.New("client: only an http or https URL can be opened")
	}
	var failures []error
	for _, args := range browserCommands(url) {
		err := exec.CommandContext(context.Background(), args[0], args[1:]...).Run() //nolint:gosec // the user's own choice, and no shell
		if err == nil {
			return nil
		}
		failures = append(failures, fmt.Errorf("%s: %w", args[0], err))
	}
	return errors.Join(failures...)
}

func browserCommands(url string) (commands [][]string) {
	for _, entry := range filepath.SplitList(os.Getenv("BROWSER")) {
		args := strings.Fields(entry)
		if _, err := exec.LookPath(entry); err == nil {
			args = []string{entry} // a path may have spaces
		}
		if len(args) == 0 {
			continue
		}
		if !strings.Contains(entry, "%s") {
			args = append(args, "%s")
		}
		for i := 1; i < len(args); i++ {
			args[i] = strings.ReplaceAll(args[i], "%s", url)
		}
		commands = append(commands, args)
	}
	switch {
	case len(commands) > 0:
		return commands
	case runtime.GOOS == "darwin":
		return [][]string{{"open", url}}
	case runtime.GOOS == "windows":
		return [][]string{{"rundll32", "url.dll,FileProtocolHandler", url}}
	}
	return [][]string{{"xdg-open", url}}
}
