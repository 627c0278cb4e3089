// Package fifo is a queue that gives its memory back once it has drained.
package fifo

import "iter"

const smallRing = 16

// Queue is a first-in first-out queue. The zero value is empty.
type Queue[T any] struct {
	ring       []T
	head, size int
}

// Len returns the number of items.
func (q *Queue[T]) Len() int { return q.size }

// At returns the item that i others precede.
func (q *Queue[T]) At(i int) T { return q.ring[(q.head+i)&(len(q.ring)-1)] }

// Push adds an item at the back.
func (q *Queue[T]) Push(item T) {
	if q.size == len(q.ring) {
		q.resize(max(smallRing, 2*q.size))
	}
	q.ring[(q.head+q.size)&(len(q.ring)-1)] = item
	q.size++
}

// Pop removes the front item, which must exist.
func (q *Queue[T]) Pop() T {
	var zero T
	item := q.ring[q.head]
	q.ring[q.head] = zero
	q.head = (q.head + 1) & (len(q.ring) - 1)
	q.size--
	if len(q.ring) > 64*smallRing && q.size < len(q.ring)/8 {
		q.resize(len(q.ring) / 4)
	}
	return item
}

// PopBack removes the back item, which must exist.
func (q *Queue[T]) PopBack() T {
	var zero T
	q.size--
	back := &q.ring[(q.head+q.size)&(len(q.ring)-1)]
	item := *back
	*back = zero
	return item
}

// All yields the items from front to back.
func (q *Queue[T]) All() iter.Seq[T] {
	return func(yield func(T) bool) {
		for i := 0; i < q.size; i++ {
			if !yield(q.At(i)) {
				return
			}
		}
	}
}

// Drain empties the queue and yields what it held, so the loop's body may push again.
func (q *Queue[T]) Drain() iter.Seq[T] {
	held := *q
	*q = Queue[T]{}
	return held.All()
}

func (q *Queue[T]) resize(capacity int) {
	ring := make([]T, capacity)
	for i := range q.size {
		ring[i] = q.At(i)
	}
	q.ring, q.head = ring, 0
}
