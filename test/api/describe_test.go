package api_test

import (
	"fmt"
	"go/token"
	"go/types"
	"path"
	"reflect"
	"slices"
	"strings"
)

// describe lists, one a line, all that a host can rely on in the public packages, and in
// the module's other types that those lead to.
func describe(module string, public []*types.Package) []string {
	d := describer{module: module, seen: map[*types.Named]bool{}, nameable: map[*types.Named]bool{}}
	for _, p := range public {
		for _, name := range p.Scope().Names() {
			if o := p.Scope().Lookup(name); o.Exported() {
				d.object(o)
			}
		}
	}
	for i := 0; i < len(d.reached); i++ { // it grows on the way
		d.named(d.reached[i])
	}
	slices.Sort(d.lines)
	return d.lines
}

type describer struct {
	module   string
	lines    []string
	reached  []*types.Named
	seen     map[*types.Named]bool
	nameable map[*types.Named]bool // by a host, itself or through an alias
}

func isInternal(importPath string) bool { return strings.Contains(importPath+"/", "/internal/") }

func inModule(module string, p *types.Package) bool {
	return p != nil && strings.HasPrefix(p.Path()+"/", module+"/")
}

func shortPath(module string, p *types.Package) string {
	if p.Path() == module {
		return path.Base(module)
	}
	return strings.TrimPrefix(p.Path(), module+"/")
}

func (d *describer) add(format string, args ...any) {
	d.lines = append(d.lines, fmt.Sprintf(format, args...))
}

func (d *describer) name(o types.Object) string {
	if o.Pkg() == nil {
		return o.Name()
	}
	return shortPath(d.module, o.Pkg()) + "." + o.Name()
}

func (d *describer) object(o types.Object) {
	switch o := o.(type) {
	case *types.Const:
		d.add("%s const %s = %s", d.name(o), d.spell(o.Type()), o.Val().ExactString())
	case *types.Var:
		d.add("%s var %s", d.name(o), d.spell(o.Type()))
	case *types.Func:
		d.add("%s %s", d.name(o), d.spell(o.Type()))
	case *types.TypeName:
		if o.IsAlias() {
			d.add("%s type = %s", d.name(o), d.spell(o.Type()))
		}
		if t, ok := types.Unalias(o.Type()).(*types.Named); ok {
			d.nameable[t.Origin()] = true
			d.reach(t)
		}
	}
}

func (d *describer) reach(t *types.Named) {
	if t = t.Origin(); inModule(d.module, t.Obj().Pkg()) && !d.seen[t] {
		d.seen[t] = true
		d.reached = append(d.reached, t)
	}
}

func (d *describer) named(t *types.Named) {
	name := d.name(t.Obj())
	kind := "type" + d.typeParams(t.TypeParams())
	switch u := t.Underlying().(type) {
	case *types.Struct:
		d.add("%s %s struct", name, kind)
		if types.Comparable(t) {
			d.add("%s is comparable", name)
		}
		d.fields(name, t, u, map[*types.Struct]bool{})
	case *types.Interface:
		d.add("%s %s interface", name, kind)
		var methods []string
		for m := range u.Methods() {
			methods = append(methods, m.Name())
		}
		// One line has all the names, so that a new method takes a line away.
		if d.nameable[t] && !slices.ContainsFunc(methods, func(m string) bool { return !token.IsExported(m) }) {
			d.add("%s is implemented with only: %s", name, strings.Join(methods, ", "))
		}
	default:
		d.add("%s %s %s", name, kind, d.spell(u))
	}
	onValue := types.NewMethodSet(t)
	for m := range onValue.Methods() {
		d.method(name, "method", m)
	}
	for m := range types.NewMethodSet(types.NewPointer(t)).Methods() {
		if onValue.Lookup(m.Obj().Pkg(), m.Obj().Name()) == nil {
			d.method(name, "pointer method", m)
		}
	}
}

func (d *describer) method(owner, kind string, m *types.Selection) {
	if m.Obj().Exported() {
		d.add("%s.%s %s%s", owner, m.Obj().Name(), kind, d.signature(m.Type().(*types.Signature)))
	}
}

// fields lists those of s that a selector on t reaches, and then the promoted ones.
func (d *describer) fields(owner string, t types.Type, s *types.Struct, visited map[*types.Struct]bool) {
	kind := "field"
	if len(visited) > 0 {
		kind = "promoted field" // which a struct literal cannot name
	}
	visited[s] = true
	for i := range s.NumFields() {
		f := s.Field(i)
		if found, _, _ := types.LookupFieldOrMethod(t, true, f.Pkg(), f.Name()); f.Exported() && found == f {
			d.add("%s.%s %s %s%s", owner, f.Name(), kind, d.spell(f.Type()), jsonTag(s.Tag(i)))
		}
		inner := f.Type().Underlying()
		if p, ok := inner.(*types.Pointer); ok {
			inner = p.Elem().Underlying()
		}
		if embedded, ok := inner.(*types.Struct); ok && f.Embedded() && !visited[embedded] {
			d.fields(owner, t, embedded, visited)
		}
	}
}

func jsonTag(tag string) string {
	if value, ok := reflect.StructTag(tag).Lookup("json"); ok {
		return fmt.Sprintf(" json:%q", value)
	}
	return ""
}

// spell writes a type without the names of parameters, and notes the module's types in it.
func (d *describer) spell(t types.Type) string {
	switch t := t.(type) {
	case *types.Alias:
		if inModule(d.module, t.Obj().Pkg()) {
			return d.spell(t.Rhs())
		}
		return d.name(t.Obj()) + d.typeArgs(t.TypeArgs()) // what another module's alias stands for is its own affair
	case *types.Named:
		d.reach(t)
		return d.name(t.Obj()) + d.typeArgs(t.TypeArgs())
	case *types.TypeParam:
		return fmt.Sprint("T", t.Index())
	case *types.Pointer:
		return "*" + d.spell(t.Elem())
	case *types.Slice:
		return "[]" + d.spell(t.Elem())
	case *types.Array:
		return fmt.Sprintf("[%d]%s", t.Len(), d.spell(t.Elem()))
	case *types.Map:
		return "map[" + d.spell(t.Key()) + "]" + d.spell(t.Elem())
	case *types.Chan:
		return map[types.ChanDir]string{types.SendRecv: "chan ", types.SendOnly: "chan<- ", types.RecvOnly: "<-chan "}[t.Dir()] + d.spell(t.Elem())
	case *types.Signature:
		return "func" + d.signature(t)
	case *types.Struct:
		var fields []string
		for i := range t.NumFields() {
			fields = append(fields, t.Field(i).Name()+" "+d.spell(t.Field(i).Type())+jsonTag(t.Tag(i)))
		}
		return "struct{" + strings.Join(fields, "; ") + "}"
	case *types.Interface:
		if t.Empty() {
			return "any"
		}
		if t.IsMethodSet() {
			var methods []string
			for m := range t.Methods() {
				methods = append(methods, m.Name()+d.signature(m.Signature()))
			}
			return "interface{" + strings.Join(methods, "; ") + "}"
		}
	}
	return t.String()
}

func (d *describer) signature(s *types.Signature) string {
	params, results := d.tuple(s.Params()), d.tuple(s.Results())
	if last := len(params) - 1; s.Variadic() {
		params[last] = "..." + strings.TrimPrefix(params[last], "[]")
	}
	text := d.typeParams(s.TypeParams()) + "(" + strings.Join(params, ", ") + ")"
	if len(results) > 1 {
		return text + " (" + strings.Join(results, ", ") + ")"
	}
	return strings.TrimSpace(text + " " + strings.Join(results, ""))
}

func (d *describer) tuple(t *types.Tuple) (list []string) {
	for v := range t.Variables() {
		list = append(list, d.spell(v.Type()))
	}
	return list
}

func (d *describer) typeParams(params *types.TypeParamList) string {
	var list []string
	for p := range params.TypeParams() {
		list = append(list, d.spell(p)+" "+d.spell(p.Constraint()))
	}
	return bracketed(list)
}

func (d *describer) typeArgs(args *types.TypeList) string {
	var list []string
	for t := range args.Types() {
		list = append(list, d.spell(t))
	}
	return bracketed(list)
}

func bracketed(list []string) string {
	if len(list) == 0 {
		return ""
	}
	return "[" + strings.Join(list, ", ") + "]"
}
