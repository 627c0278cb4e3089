package dots

import (
	"encoding/binary"
	"errors"
	"maps"
	"math"
	"slices"
)

// ErrNotFinite refuses an amount that would leave a counter at infinity or NaN for good.
var ErrNotFinite = errors.New("a counter holds only finite numbers")

// A counter is an object with a key for each writer, which holds the sum of what that writer added.

// Share returns the sum of what writer has added to a counter.
func (s *Store) Share(writer Replica, counter string) float64 {
	value, _ := s.Get(shareSlot(writer, counter))
	return number(value)
}

// Add adds amount to a counter. It gathers the dots of the change into touched.
func (s *Store) Add(touched []Span, writer Replica, counter string, amount float64) ([]Span, error) {
	old := s.Share(writer, counter)
	share := old + amount
	if !Finite(share) {
		return touched, ErrNotFinite
	}
	if share == old {
		return touched, nil
	}
	return s.Put(touched, writer, shareSlot(writer, counter), eightBytes(math.Float64bits(share))), nil
}

// Sum returns a counter's value. It adds in a fixed order, so that every replica rounds alike.
func (s *Store) Sum(counter string) (sum float64) {
	shares := s.objects[counter]
	for _, key := range slices.Sorted(maps.Keys(shares)) {
		sum += number(shares[key].Value)
	}
	return sum
}

// Finite reports whether a counter can hold x.
func Finite(x float64) bool { return !math.IsNaN(x) && !math.IsInf(x, 0) }

func shareSlot(writer Replica, counter string) Slot { return Slot{counter, eightBytes(uint64(writer))} }

func eightBytes(x uint64) string { return string(binary.BigEndian.AppendUint64(nil, x)) }

func number(value string) float64 {
	if len(value) != 8 {
		return 0
	}
	return math.Float64frombits(binary.BigEndian.Uint64([]byte(value)))
}
