package replica

import (
	"maps"
	"slices"
)

// objects gives tests a short way to name an object with each operation.
type objects struct{ *Draft }

func (d *Data) live() objects { return objects{&Draft{data: d}} }

func (o objects) CounterAdd(name string, n float64) error { return o.Add(Object{Counter, name}, n) }
func (o objects) CounterValue(name string) float64        { return o.Sum(Object{Counter, name}) }
func (o objects) SetAdd(name, element string)             { o.Put(Object{Set, name}, element, "") }
func (o objects) SetRemove(name, element string)          { o.Delete(Object{Set, name}, element) }
func (o objects) SetHas(name, element string) bool        { return slices.Contains(o.SetList(name), element) }
func (o objects) SetList(name string) []string            { return slices.Sorted(maps.Keys(o.all(Set, name))) }
func (o objects) MapSet(name, key string, value []byte)   { o.Put(Object{Map, name}, key, string(value)) }
func (o objects) MapDelete(name, key string)              { o.Delete(Object{Map, name}, key) }
func (o objects) MapAll(name string) map[string][]byte    { return o.all(Map, name) }

func (o objects) MapGet(name, key string) ([]byte, bool) {
	value, exists := o.Get(Object{Map, name}, key)
	return []byte(value), exists
}

func (o objects) all(kind, name string) map[string][]byte {
	all := map[string][]byte{}
	o.Each(Object{kind, name}, func(key, value string) { all[key] = []byte(value) })
	return all
}

func (d *Data) CounterAdd(name string, n float64) error { return d.live().CounterAdd(name, n) }
func (d *Data) CounterValue(name string) float64        { return d.live().CounterValue(name) }
func (d *Data) SetAdd(name, element string)             { d.live().SetAdd(name, element) }
func (d *Data) SetRemove(name, element string)          { d.live().SetRemove(name, element) }
func (d *Data) SetHas(name, element string) bool        { return d.live().SetHas(name, element) }
func (d *Data) SetList(name string) []string            { return d.live().SetList(name) }
func (d *Data) MapSet(name, key string, value []byte)   { d.live().MapSet(name, key, value) }
func (d *Data) MapDelete(name, key string)              { d.live().MapDelete(name, key) }
func (d *Data) MapAll(name string) map[string][]byte    { return d.live().MapAll(name) }
