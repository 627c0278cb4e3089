package gather

import "github.com/luat-go/luat-go/internal/wire"

// Result is what has come back. A node that is in neither list had the question and gave
// no answer, does not know the method, or lies beyond one that went away meanwhile.
type Result struct {
	Answers map[string][]byte
	// Absent are the nodes that the question did not reach.
	Absent []string
}

// findings is a Result on its way: for each node its id, whether it was reached, and its answer.
// Two are joined by appending, so only the asker decodes them.
type findings []byte

func answered(id string, answer []byte) findings {
	return wire.AppendBytes(append(wire.AppendBytes(nil, id), 1), answer)
}

func absent(id string) findings { return append(wire.AppendBytes(nil, id), 0, 0) }

// each visits the nodes, and reports whether none was cut short.
func (f findings) each(visit func(id []byte, reached bool, answer []byte)) bool {
	for r := wire.NewReader(f); len(r.Rest()) > 0; {
		id, reached, answer := r.Bytes(), r.Uint() != 0, r.Bytes()
		if r.Err() != nil {
			return false
		}
		visit(id, reached, answer)
	}
	return true
}

func (f findings) whole() bool { return f.each(func([]byte, bool, []byte) {}) }

func (f findings) result() Result {
	result := Result{Answers: map[string][]byte{}}
	f.each(func(id []byte, reached bool, answer []byte) {
		if reached {
			result.Answers[string(id)] = answer
		} else {
			result.Absent = append(result.Absent, string(id))
		}
	})
	return result
}
