package replica

import (
	"maps"
	"slices"
	"sync"

	"github.com/luat-go/luat-go/internal/replica/dots"
)

// Draft shows its Data with writes of its own on top, which take effect on Commit or never.
// After Commit it reads and writes the Data itself. It is safe for concurrent use.
type Draft struct {
	data *Data

	mu        sync.Mutex // taken before the Data's
	amounts   map[string]float64
	writes    map[string]map[string]held
	committed bool
}

// Begin starts a Draft. One that is not wanted needs no cleaning up.
func (d *Data) Begin() *Draft {
	return &Draft{data: d, amounts: map[string]float64{}, writes: map[string]map[string]held{}}
}

// Commit applies the draft's writes at once. A second call does nothing.
func (t *Draft) Commit() {
	t.mu.Lock()
	d := t.data
	d.mu.Lock()
	for _, counter := range slices.Sorted(maps.Keys(t.amounts)) {
		// CounterAdd checked the sum; only a write beside the draft can make it overflow now.
		_ = d.add(counter, t.amounts[counter])
	}
	for _, object := range slices.Sorted(maps.Keys(t.writes)) {
		for _, key := range slices.Sorted(maps.Keys(t.writes[object])) {
			d.put(dots.Slot{Object: object, Key: key}, t.writes[object][key])
		}
	}
	t.amounts, t.writes, t.committed = nil, nil, true
	t.mu.Unlock()
	d.unlock()
}

// CounterAdd implements Objects.
func (t *Draft) CounterAdd(name string, amount float64) error {
	t.mu.Lock()
	if t.committed {
		t.mu.Unlock()
		return t.data.CounterAdd(name, amount)
	}
	defer t.mu.Unlock()
	t.data.mu.Lock()
	defer t.data.mu.Unlock()
	counter := objectOf(Counter, name)
	sum := t.amounts[counter] + amount
	if !dots.Finite(t.data.store.Share(t.data.replica, counter) + sum) {
		return dots.ErrNotFinite
	}
	t.amounts[counter] = sum
	return nil
}

// CounterValue implements Objects.
func (t *Draft) CounterValue(name string) float64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.data.CounterValue(name) + t.amounts[objectOf(Counter, name)]
}

// SetAdd implements Objects.
func (t *Draft) SetAdd(name, element string) { t.write(slotOf(Set, name, element), held{"", true}) }

// SetRemove implements Objects.
func (t *Draft) SetRemove(name, element string) { t.write(slotOf(Set, name, element), held{}) }

// SetHas implements Objects.
func (t *Draft) SetHas(name, element string) bool { return t.read(slotOf(Set, name, element)).ok }

// SetList implements Objects.
func (t *Draft) SetList(name string) []string {
	return slices.Sorted(maps.Keys(t.all(objectOf(Set, name))))
}

// MapSet implements Objects.
func (t *Draft) MapSet(name, key string, value []byte) {
	t.write(slotOf(Map, name, key), held{string(value), true})
}

// MapGet implements Objects.
func (t *Draft) MapGet(name, key string) ([]byte, bool) {
	return t.read(slotOf(Map, name, key)).bytes()
}

// MapDelete implements Objects.
func (t *Draft) MapDelete(name, key string) { t.write(slotOf(Map, name, key), held{}) }

// MapAll implements Objects.
func (t *Draft) MapAll(name string) map[string][]byte { return t.all(objectOf(Map, name)) }

func (t *Draft) write(slot dots.Slot, next held) {
	t.mu.Lock()
	if t.committed {
		t.mu.Unlock()
		t.data.write(slot, next)
		return
	}
	defer t.mu.Unlock()
	if t.writes[slot.Object] == nil {
		t.writes[slot.Object] = map[string]held{}
	}
	t.writes[slot.Object][slot.Key] = next
}

func (t *Draft) read(slot dots.Slot) held {
	t.mu.Lock()
	defer t.mu.Unlock()
	if own, ok := t.writes[slot.Object][slot.Key]; ok {
		return own
	}
	return t.data.read(slot)
}

func (t *Draft) all(object string) map[string][]byte {
	t.mu.Lock()
	defer t.mu.Unlock()
	all := t.data.all(object)
	for key, own := range t.writes[object] {
		if own.ok {
			all[key] = []byte(own.value)
		} else {
			delete(all, key)
		}
	}
	return all
}
