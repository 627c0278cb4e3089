package catalog

import (
	"cmp"
	"errors"

	"github.com/luat-go/luat-go/internal/wire"
)

// Collect requests the announcement of all peers at once. It fails only if none gave one. Calls of heard do not overlap.
func Collect(peers []string, request func(peer string) ([]byte, error), heard func(from string, announcement Announcement)) error {
	type answer struct {
		from         string
		announcement Announcement
		err          error
	}
	answers := make(chan answer, len(peers))
	for _, peer := range peers {
		go func() {
			reply, err := request(peer)
			announcement, malformed := wire.Unmarshal[Announcement](reply)
			answers <- answer{peer, announcement, cmp.Or(err, malformed)}
		}()
	}
	failure := errors.New("no node is in reach")
	for range peers {
		a := <-answers
		if a.err == nil {
			heard(a.from, a.announcement)
		}
		if failure != nil {
			failure = a.err
		}
	}
	return failure
}
