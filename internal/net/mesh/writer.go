package mesh

import "slices"

// StreamItem is the most that Call.Write emits at once.
const StreamItem = window / 4

// Write emits p, so that a method can stream bytes.
func (c Call) Write(p []byte) (n int, err error) {
	for item := range slices.Chunk(p, StreamItem) {
		if err := c.Emit(item); err != nil {
			return n, err
		}
		n += len(item)
	}
	return n, nil
}
