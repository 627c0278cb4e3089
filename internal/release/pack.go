package release

import (
	"errors"
	"fmt"
	"io"

	"github.com/luat-go/luat-go/internal/storage/blob"
)

// OpenBundle returns the bundle with this index, whose files come from open. It reads none of them.
func OpenBundle(index []byte, open func(File) io.ReadSeeker) (*Bundle, error) {
	content, err := ParseContent(index)
	if err != nil {
		return nil, err
	}
	b := &Bundle{Content: content, Hash: blob.Sum(index), packed: open, held: map[blob.Hash][]byte{}, assets: map[blob.Hash]File{}}
	b.held[b.Hash] = index
	for _, file := range content.Files {
		b.assets[file.Hash] = file
	}
	return b, nil
}

// Seen is a release that the fleet has, with the means to ask for more of it.
type Seen struct {
	*Release
	// Index gives nil if the index is out of reach.
	Index    func() *Content
	Progress func() Progress
}

// Follows returns nil if r, which was signed out of reach, outranks current and was planned on top of it, with its waves
// as they are. Otherwise it says what its signer had not seen. Only such a release was held to the rules of Publish, and has the whole history.
func (r *Release) Follows(current *Release, waves Progress) error {
	outranks := r.Order().Compare(current.Order()) > 0
	outOfHistory := len(r.History) == maxHistory && current.Version.Compare(r.History[0].Version) < 0
	switch {
	case outranks && r.revoked.Has(current.Signer.ID):
		return nil
	case r.Epoch < current.Epoch:
		return fmt.Errorf("the fleet has been rolled back, and is at %s", current.Version)
	case current.Version == r.Version && !r.Lists(current.Target):
		return fmt.Errorf("the fleet has other code as version %s", current.Version)
	case !r.Lists(current.Target) && !outOfHistory:
		return fmt.Errorf("the fleet has moved on to %s", current.Version)
	case r.onlyCanary(current.Target) && (current.Waves == nil || current.Waves.Released(waves)):
		return fmt.Errorf("the whole fleet has been given %s", current.Version)
	case r.Target == current.Target && waves.Halted() && !r.Force:
		return fmt.Errorf("the rollout of %s has been halted", current.Version)
	case r.Generation < current.Generation:
		return errors.New("an invite has been revoked")
	case !outranks:
		return fmt.Errorf("the fleet has a later release of %s", current.Version)
	}
	return nil
}
