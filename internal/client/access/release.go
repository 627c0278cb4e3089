package access

import (
	"context"
	"io/fs"

	"github.com/luat-go/luat-go/internal/build"
	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/release"
)

// Release is an app's files, checked and hashed, but not signed.
type Release struct {
	Source build.Source
	build.Result
}

// Build makes the release of the app in files, or if that is nil, of the app whose entry is file.
func Build(ctx context.Context, file string, files fs.FS) (Release, error) {
	return BuildIn(ctx, file, files, false)
}

// BuildIn is Build, with the app's top level in a sandbox if that is set.
func BuildIn(ctx context.Context, file string, files fs.FS, sandbox bool) (r Release, err error) {
	if files != nil {
		r.Source, err = build.FS(files)
	} else {
		r.Source, err = build.File(file)
	}
	r.Source.Sandbox = sandbox
	if err == nil {
		r.Result, err = build.Build(ctx, r.Source)
	}
	return r, err
}

// Compare describes the release beside an earlier one, which may be nil.
func (r Release) Compare(earlier *release.Content) client.Preview {
	preview := client.Compare(earlier, r.Bundle)
	preview.Warnings = append(preview.Warnings, r.Warnings...)
	return preview
}

// Rehearse checks a release as Publish would, and runs its migrations and init on a copy of a node's state, with
// no effects. An empty node means a canary, this home's node, or else any. The preview is valid after an error too.
func (f *Fleet) Rehearse(ctx context.Context, r Release, node []string, choices client.Publishing) (client.Preview, error) {
	if len(node) == 0 && len(choices.Canary) == 0 {
		for _, member := range f.ofThisHome(client.Online(f.Members())) {
			if member.App == r.Content.App {
				node = []string{member.ID}
			}
		}
	}
	preview, err := f.DryRun(ctx, r.Source, r.Bundle, node, choices)
	preview.Warnings = append(preview.Warnings, r.Warnings...)
	return preview, err
}
