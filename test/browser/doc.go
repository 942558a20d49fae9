// Package browser tests the example server's pages in headless Chromium.
package browser
