package inside

import "reflect"

// IsNil also sees a nil pointer inside an interface.
func IsNil(v any) bool {
	value := reflect.ValueOf(v)
	return v == nil || value.Kind() == reflect.Pointer && value.IsNil()
}
