package inside

// Door keeps what a type offers the module's other packages out of its API. The type
// embeds one under an unexported name. No method that it gains has a name that
// another package could call, so only Put and Open get through.
type Door[T any] struct{ behind T }

func (d *Door[T]) open() T { return d.behind }
func (d *Door[T]) put(v T) { d.behind = v }

// Put puts v behind the door of x.
func Put[T any](x interface{ put(T) }, v T) { x.put(v) }

// Open returns what is behind the door of x.
func Open[T any](x interface{ open() T }) T { return x.open() }
