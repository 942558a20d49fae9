// Package openapi holds docs/openapi.yaml to what a host with every feature really
// serves. A new route, status, field or error code needs an entry there, and a request
// here that brings it about.
package openapi
