package openapi

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
	"github.com/stretchr/testify/require"
)

// contract is the document, and what has been seen of it.
type contract struct {
	doc        *openapi3.T
	operations []*operation
	seen       map[string]bool // by the names of contract.promises
	fields     map[field]bool
}

type operation struct {
	routers.Route
	pattern string    // with its server's path
	sample  *exchange // its success with the shortest body
}

type field struct {
	of   *openapi3.Schema
	name string
}

// exchange is a request and its reply.
type exchange struct {
	request *http.Request
	sent    []byte
	status  int
	header  http.Header
	body    []byte
}

func load(t *testing.T) *contract {
	doc, err := openapi3.NewLoader().LoadFromFile("../../docs/openapi.yaml")
	require.NoError(t, err)
	c := &contract{doc: doc, seen: map[string]bool{}, fields: map[field]bool{}}
	for path, item := range doc.Paths.Map() {
		server := slices.Concat(item.Servers, doc.Servers)[0]
		for method, op := range item.Operations() {
			c.operations = append(c.operations, &operation{
				Route:   routers.Route{Spec: doc, Server: server, Path: path, PathItem: item, Method: method, Operation: op},
				pattern: strings.TrimPrefix(server.URL, origin) + path,
			})
		}
	}
	slices.SortFunc(c.operations, func(a, b *operation) int { return strings.Compare(a.String(), b.String()) })
	for _, mediaType := range []string{"text/html", "text/javascript"} {
		openapi3filter.RegisterBodyDecoder(mediaType, openapi3filter.PlainBodyDecoder)
	}
	return c
}

func (o *operation) String() string { return o.Method + " " + o.Path }

// match returns the values of the path's parameters.
func (o *operation) match(method, path string) (values map[string]string, ok bool) {
	values = map[string]string{}
	return values, method == o.Method && slices.EqualFunc(strings.Split(o.pattern, "/"), strings.Split(path, "/"), func(want, got string) bool {
		if strings.HasPrefix(want, "{") {
			values[strings.Trim(want, "{}")] = got
			return true
		}
		return want == got
	})
}

func (o *operation) security() openapi3.SecurityRequirements {
	if o.Operation.Security != nil {
		return *o.Operation.Security
	}
	return o.Spec.Security
}

// check returns what the document does not allow of an exchange. A request may break
// its rules only if the host refuses it.
func (c *contract) check(x *exchange) error {
	for _, o := range c.operations {
		values, ok := o.match(x.request.Method, x.request.URL.Path)
		if !ok {
			continue
		}
		x.request.Body = io.NopCloser(bytes.NewReader(x.sent))
		in := &openapi3filter.RequestValidationInput{Request: x.request, PathParams: values, Route: &o.Route, Options: &openapi3filter.Options{
			IncludeResponseStatus: true, SkipSettingDefaults: true,
			AuthenticationFunc: func(_ context.Context, in *openapi3filter.AuthenticationInput) error {
				if !presents(x.request, in.SecurityScheme) {
					return errors.New("no " + in.SecuritySchemeName)
				}
				return nil
			},
		}}
		err := c.checkReply(o, in, x)
		if x.status < 400 && x.code() == "" {
			err = errors.Join(err, c.checkRequest(o, in, x))
			if o.sample == nil || len(x.sent) < len(o.sample.sent) {
				o.sample = x
			}
		}
		if err != nil {
			return fmt.Errorf("%v, status %d: %w", o, x.status, err)
		}
		return nil
	}
	return fmt.Errorf("the document lacks %s %s", x.request.Method, x.request.URL.Path)
}

func (c *contract) checkRequest(o *operation, in *openapi3filter.RequestValidationInput, x *exchange) error {
	errs := []error{openapi3filter.ValidateRequest(x.request.Context(), in)}
	params := slices.Concat(o.PathItem.Parameters, o.Operation.Parameters)
	for name := range x.request.URL.Query() {
		if params.GetByInAndName("query", name) == nil {
			errs = append(errs, fmt.Errorf("the document lacks the parameter %q", name))
		}
	}
	if x.request.Header.Get("Idempotency-Key") != "" && params.GetByInAndName("header", "Idempotency-Key") == nil {
		errs = append(errs, errors.New("the document lacks the header Idempotency-Key"))
	}
	if len(x.sent) > 0 {
		var content openapi3.Content
		if o.Operation.RequestBody != nil {
			content = o.Operation.RequestBody.Value.Content
		}
		errs = append(errs, c.checkBody(content, x.request.Header, x.sent))
	}
	var schemes []string
	for name, scheme := range c.doc.Components.SecuritySchemes {
		if presents(x.request, scheme.Value) {
			schemes = append(schemes, name)
		}
	}
	c.seen[withSchemes(o, schemes)] = true
	return errors.Join(errs...)
}

func (c *contract) checkReply(o *operation, in *openapi3filter.RequestValidationInput, x *exchange) error {
	documented := o.Operation.Responses.Value(strconv.Itoa(x.status))
	if documented == nil {
		return fmt.Errorf("the document lacks this status: %.200s", x.body)
	}
	c.seen[withStatus(o, strconv.Itoa(x.status))] = true
	errs := []error{openapi3filter.ValidateResponse(x.request.Context(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: in, Status: x.status, Header: x.header, Body: io.NopCloser(bytes.NewReader(x.body)), Options: in.Options,
	})}
	for _, name := range []string{"Retry-After", "WWW-Authenticate", "Location", "ETag"} {
		if x.header.Get(name) != "" && documented.Value.Headers[name] == nil {
			errs = append(errs, fmt.Errorf("the document lacks the header %s", name))
		}
	}
	if cache := x.header.Get("Cache-Control"); cache != "no-store" && documented.Value.Headers["Cache-Control"] == nil {
		errs = append(errs, fmt.Errorf("Cache-Control is %q, not no-store", cache))
	}
	if len(x.body) > 0 {
		errs = append(errs, c.checkBody(documented.Value.Content, x.header, x.body))
	}
	if code := x.code(); code != "" {
		c.seen[withCode(code)] = true
		if !slices.Contains(codesOf(documented.Value), code) {
			errs = append(errs, fmt.Errorf("the document lacks the code %q", code))
		}
	}
	return errors.Join(errs...)
}

func (c *contract) checkBody(content openapi3.Content, h http.Header, body []byte) error {
	mediaType, _, _ := mime.ParseMediaType(h.Get("Content-Type"))
	if content[mediaType] == nil {
		return fmt.Errorf("the document lacks a body of type %q", mediaType)
	}
	var value any
	switch mediaType {
	case jsonType:
		if err := json.Unmarshal(body, &value); err != nil {
			return err
		}
	case formType:
		form, err := url.ParseQuery(string(body))
		if err != nil {
			return err
		}
		fields := object{}
		for name := range form {
			fields[name] = form.Get(name)
		}
		value = fields
	}
	return c.checkFields(content[mediaType].Schema.Value, value)
}

// checkFields refuses what the validator lets pass: the schemas are open, so that clients
// survive new fields. The host here adds none of its own.
func (c *contract) checkFields(s *openapi3.Schema, value any) error {
	var errs []error
	switch value := value.(type) {
	case []any:
		for _, item := range value {
			if s.Items != nil { // or else the validator reports the type
				errs = append(errs, c.checkFields(s.Items.Value, item))
			}
		}
	case object:
		if len(s.Properties) == 0 && s.AdditionalProperties.Has != nil {
			return nil // WebAuthn's own
		}
		for name, item := range value {
			if s.Properties[name] == nil {
				errs = append(errs, fmt.Errorf("the document lacks the field %q", name))
				continue
			}
			c.fields[field{s, name}] = true
			errs = append(errs, c.checkFields(s.Properties[name].Value, item))
		}
	}
	return errors.Join(errs...)
}

func presents(r *http.Request, s *openapi3.SecurityScheme) bool {
	if s.In == "cookie" {
		return len(r.CookiesNamed(s.Name)) > 0
	}
	scheme, _, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	return strings.EqualFold(scheme, s.Scheme)
}

// code returns the error code in the body or in the redirect. A provider's own is none of ours.
func (x *exchange) code() string {
	if to, err := url.Parse(x.header.Get("Location")); err == nil && to.Query().Has("error_description") {
		return to.Query().Get("error")
	}
	var refusal struct{ Error string }
	_ = json.Unmarshal(x.body, &refusal) // a page has none
	return refusal.Error
}
