// Package limits tries each documented limit at ten times its size, through the public
// API and the routes. It counts bytes read and bytes allocated, and times nothing.
package limits
