package openapi

import (
	"cmp"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/getkin/kin-openapi/openapi3"
)

func withStatus(o *operation, status string) string { return o.String() + " answering " + status }
func withCode(code string) string                   { return "the code " + code }

func withSchemes(o *operation, schemes []string) string {
	slices.Sort(schemes)
	return o.String() + " accepting " + cmp.Or(strings.Join(schemes, " with "), "no credentials")
}

// unseen lists what the document promises and no exchange has shown.
func (c *contract) unseen() (missing []string) {
	for _, promise := range c.promises() {
		if !c.seen[promise] {
			missing = append(missing, promise)
		}
	}
	for name, schema := range c.doc.Components.Schemas {
		for property := range schema.Value.Properties {
			if !c.fields[field{schema.Value, property}] {
				missing = append(missing, "the field "+name+"."+property)
			}
		}
	}
	slices.Sort(missing)
	return slices.Compact(missing)
}

func (c *contract) promises() (all []string) {
	for _, o := range c.operations {
		for status := range o.Operation.Responses.Map() {
			all = append(all, withStatus(o, status))
		}
		if len(o.security()) == 0 {
			all = append(all, withSchemes(o, nil))
		}
		for _, schemes := range o.security() {
			all = append(all, withSchemes(o, slices.Collect(maps.Keys(schemes))))
		}
	}
	for _, code := range c.explainedCodes() {
		all = append(all, withCode(code))
	}
	return all
}

// codesOf returns the error codes of a reply, which its description has in backticks.
func codesOf(r *openapi3.Response) []string { return captures("`([a-z_]+)`", *r.Description) }

// explainedCodes returns those in the tables of the two error schemas.
func (c *contract) explainedCodes() (codes []string) {
	for _, name := range []string{"Error", "OAuthError"} {
		table := c.doc.Components.Schemas[name].Value.Properties["error"].Value.Description
		codes = append(codes, captures("(?m)^\\| `([a-z_]+)` \\|", table)...)
	}
	return codes
}

func captures(pattern, text string) (found []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, match[1])
	}
	return found
}
