// Package docs holds the README and the pages under docs/ to the code: their
// samples compile, their links lead somewhere, and they name what exists.
package docs
