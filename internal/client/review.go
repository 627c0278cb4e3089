package client

import (
	"context"
	"fmt"

	"github.com/luat-go/luat-go/internal/record"
)

// Reviewed is a record that a revoked publisher had signed.
type Reviewed struct {
	// What names it, with its node. Value is that of a tag, or of a setting that is no secret.
	What, Value string
	// Kept says that it is now the owner's. Otherwise it is void.
	Kept bool
}

// Review signs again what revoked publishers have set, but for their pins and upgrades. The nodes must know of the revocations.
func (r *Records) Review(ctx context.Context) (reviewed []Reviewed, err error) {
	set, err := r.Sync(ctx)
	if err != nil || len(r.keepers()) == 0 {
		return nil, err
	}
	if err := r.fromAll(ctx, r.exchange.PullVoid); err != nil {
		return nil, err
	}
	changes, void := set.Review()
	if _, err := r.write(ctx, changes, Online(r.nodes.Members())); err != nil {
		return nil, err
	}
	names := r.names()
	for _, old := range void {
		each := Reviewed{What: old.What(), Kept: set.Get(old.Key) != nil}
		if text, secret := old.Text(); old.Kind == record.Setting && secret {
			each.What = fmt.Sprintf("the secret %q", old.Name)
		} else if old.Kind == record.Setting {
			each.Value = text
		} else if old.Kind == record.Tag && len(old.Value) == 0 {
			each.What = "the removal of " + each.What
		} else if old.Kind == record.Tag {
			each.Value = string(old.Value)
		}
		if name := names[old.Node]; name != "" {
			each.What += " of " + name
		} else if old.Node == "" && old.App != "" {
			each.What += " of the app " + old.App
		} else if old.Node != "" {
			continue
		}
		reviewed = append(reviewed, each)
	}
	return reviewed, nil
}
