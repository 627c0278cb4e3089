package wire

import (
	"fmt"
	"reflect"
	"sync"
)

var tagged sync.Map // the reflect.Types that requireTags has seen

// requireTags panics if msgpack would take a key of t from a Go name, since renaming that field would lose stored data.
func requireTags(t reflect.Type) {
	if _, seen := tagged.Load(t); seen {
		return
	}
	switch t.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Array, reflect.Map:
		requireTags(t.Elem())
	case reflect.Struct:
		if _, isArray := t.FieldByName("_msgpack"); isArray {
			break
		}
		for field := range t.Fields() {
			if key := field.Tag.Get("msgpack"); field.IsExported() && key != "-" {
				inline := field.Anonymous && key == ",inline"
				if key == "" || key[0] == ',' && !inline {
					panic(fmt.Sprintf("wire: %v.%s needs a msgpack tag that names its key", t, field.Name))
				}
				requireTags(field.Type)
			}
		}
	}
	tagged.Store(t, nil)
}
