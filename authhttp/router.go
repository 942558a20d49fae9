package authhttp

import (
	"net/http"
	"slices"
	"strings"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/core"
)

// action answers a request, or returns the error to answer it with.
type action func(http.ResponseWriter, *http.Request) error

// router stands in for http.ServeMux, whose refusals are plain text, and whose
// redirects would lose a stripped prefix.
type router struct {
	prefix []string
	routes []route
}

type route struct {
	method string
	path   []string // "{name}" matches any one segment
	action action
}

// add serves HEAD beside GET.
func (rt *router) add(method, path string, a action) {
	rt.addOnly(method, path, a)
	if method == http.MethodGet {
		rt.addOnly(http.MethodHead, path, a)
	}
}

func (rt *router) addOnly(method, path string, a action) {
	rt.routes = append(rt.routes, route{method, segments(path), a})
}

// segments drops empty ones, so that a doubled or trailing slash does no harm.
func segments(path string) []string {
	return strings.FieldsFunc(path, func(r rune) bool { return r == '/' })
}

func (rt *router) serve(w http.ResponseWriter, r *http.Request) error {
	path := segments(r.URL.Path)
	// Proxies and the host may have stripped none of the prefix, some or all.
	for stripped := range len(rt.prefix) + 1 {
		left := rt.prefix[stripped:]
		if len(path) < len(left) || !slices.Equal(path[:len(left)], left) {
			continue
		}
		rest := path[len(left):]
		var allowed []string
		for _, route := range rt.routes {
			if !slices.EqualFunc(route.path, rest, matches) {
				continue
			}
			if route.method == r.Method {
				return route.action(w, route.withValues(r, rest))
			}
			allowed = append(allowed, route.method)
		}
		if allowed != nil {
			return wrongMethod(w, strings.Join(allowed, ", "))
		}
	}
	return core.Explain(auth.ErrNotFound, "There is no such route.")
}

func matches(pattern, segment string) bool { return pattern[0] == '{' || pattern == segment }

// withValues sets the path values on a copy, since the request is the host's.
func (ro route) withValues(r *http.Request, path []string) *http.Request {
	for i, pattern := range ro.path {
		if pattern[0] == '{' {
			r = r.Clone(r.Context())
			r.SetPathValue(strings.Trim(pattern, "{}"), path[i])
		}
	}
	return r
}

func wrongMethod(w http.ResponseWriter, allowed string) error {
	w.Header().Set("Allow", allowed)
	return &auth.Error{
		Status: http.StatusMethodNotAllowed, Code: "method_not_allowed",
		Message: "This route takes only " + allowed + ".",
	}
}
