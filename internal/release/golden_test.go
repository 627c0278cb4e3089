package release_test

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/sim/golden"
	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/trust"
)

func TestRecordsOfVersion1(t *testing.T) {
	golden.Record[release.Manifest](t, "manifest")
	golden.Record[release.Content](t, "index")
	golden.Record[[]release.Target](t, "ran")
}

func TestAReleaseOfVersion1(t *testing.T) {
	member, err := trust.ParseToken(string(golden.File(t, "tokens/member")))
	if err != nil {
		t.Fatal(err)
	}
	r, err := release.Verify(golden.File(t, "release/manifest"), member.Fleet)
	if err != nil {
		t.Fatal(err)
	}
	index := golden.File(t, "release/index")
	content, err := release.ParseContent(index)
	if err != nil {
		t.Fatal(err)
	}
	if r.Content != blob.Sum(index) || !bytes.Equal(content.Encode(), index) {
		t.Error("the index is no longer written as the manifest names it")
	}

	got := fmt.Sprintln(r.App, r.Version, "by", r.Signer.Name, "generation", r.Generation, "epoch", r.Epoch, "withdrawn", r.Withdrawn)
	for _, entry := range r.History {
		got += fmt.Sprintln(entry.Kind, entry.Version)
	}
	for _, file := range content.Files {
		got += fmt.Sprintln(file.Path, file.Size)
	}
	for _, migration := range content.Migrations {
		got += fmt.Sprintln("migration", migration.Version, migration.Down)
	}
	const want = `shop 3.0.0 by desk generation 1 epoch 1 withdrawn [1.1.0]
run 1.0.0
publish 1.1.0
rollback 1.0.0
canary 2.0.0
promote 2.0.0
publish 3.0.0
app.lua 2107
assets/large.txt 400000
assets/small.txt 6
migration 2.0.0 true
migration 3.0.0 false
`
	if got != want {
		t.Errorf("got:\n%swant:\n%s", got, want)
	}
}
