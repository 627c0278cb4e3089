package replica

import (
	"maps"
	"slices"

	"github.com/luat-go/luat-go/internal/replica/dots"
)

// Objects reads and writes shared objects by name. Data and Draft implement it.
// An object that was never written is empty. Values are copied on the way in and out.
type Objects interface {
	// CounterAdd refuses an amount that is not finite, or that overflows.
	CounterAdd(name string, amount float64) error
	CounterValue(name string) float64

	// SetAdd wins over a concurrent SetRemove.
	SetAdd(name, element string)
	SetRemove(name, element string)
	SetHas(name, element string) bool
	// SetList returns the elements in order.
	SetList(name string) []string

	// MapSet wins over a concurrent MapDelete. Among concurrent writes all nodes pick the same.
	MapSet(name, key string, value []byte)
	MapGet(name, key string) (value []byte, ok bool)
	MapDelete(name, key string)
	MapAll(name string) map[string][]byte
}

// CounterAdd implements Objects.
func (d *Data) CounterAdd(name string, amount float64) error {
	d.mu.Lock()
	defer d.unlock()
	return d.add(objectOf(Counter, name), amount)
}

// CounterValue implements Objects.
func (d *Data) CounterValue(name string) float64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.store.Sum(objectOf(Counter, name))
}

// SetAdd implements Objects.
func (d *Data) SetAdd(name, element string) { d.write(slotOf(Set, name, element), held{"", true}) }

// SetRemove implements Objects.
func (d *Data) SetRemove(name, element string) { d.write(slotOf(Set, name, element), held{}) }

// SetHas implements Objects.
func (d *Data) SetHas(name, element string) bool { return d.read(slotOf(Set, name, element)).ok }

// SetList implements Objects.
func (d *Data) SetList(name string) []string {
	return slices.Sorted(maps.Keys(d.all(objectOf(Set, name))))
}

// MapSet implements Objects.
func (d *Data) MapSet(name, key string, value []byte) {
	d.write(slotOf(Map, name, key), held{string(value), true})
}

// MapGet implements Objects.
func (d *Data) MapGet(name, key string) ([]byte, bool) { return d.read(slotOf(Map, name, key)).bytes() }

// MapDelete implements Objects.
func (d *Data) MapDelete(name, key string) { d.write(slotOf(Map, name, key), held{}) }

// MapAll implements Objects.
func (d *Data) MapAll(name string) map[string][]byte { return d.all(objectOf(Map, name)) }

// held is what a slot holds. Writing the zero value deletes.
type held struct {
	value string
	ok    bool
}

func (h held) bytes() ([]byte, bool) {
	if !h.ok {
		return nil, false
	}
	return []byte(h.value), true
}

func (d *Data) read(slot dots.Slot) held {
	d.mu.Lock()
	defer d.mu.Unlock()
	value, ok := d.store.Get(slot)
	return held{value, ok}
}

func (d *Data) all(object string) map[string][]byte {
	d.mu.Lock()
	defer d.mu.Unlock()
	all := make(map[string][]byte, d.store.Len(object))
	for key, value := range d.store.All(object) {
		all[key] = []byte(value)
	}
	return all
}

func (d *Data) write(slot dots.Slot, next held) {
	d.mu.Lock()
	defer d.unlock()
	d.put(slot, next)
}

// put writes even a value that is there already, because that write must beat a concurrent delete.
func (d *Data) put(slot dots.Slot, next held) {
	value, ok := d.store.Get(slot)
	switch {
	case next.ok:
		d.unsent = d.store.Put(d.unsent, d.replica, slot, next.value)
	case ok:
		d.unsent = d.store.Delete(d.unsent, slot)
	default:
		return
	}
	if next != (held{value, ok}) {
		d.altered = append(d.altered, slot)
	}
	d.wrote()
}

func (d *Data) add(counter string, amount float64) (err error) {
	old := d.store.Share(d.replica, counter)
	if d.unsent, err = d.store.Add(d.unsent, d.replica, counter, amount); d.store.Share(d.replica, counter) != old {
		d.altered = append(d.altered, dots.Slot{Object: counter})
		d.wrote()
	}
	return err
}
