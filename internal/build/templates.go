package build

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/luat-go/luat-go/internal/lua/hostlib/file"
	"github.com/luat-go/luat-go/internal/lua/hostlib/template"
	"github.com/luat-go/luat-go/internal/release"
)

var (
	templateExtensions = []string{".html", ".htm", ".tmpl", ".gohtml"}
	// goAction matches what Go's templates have, and those of Vue, Mustache and the like do not.
	goAction = sync.OnceValue(func() *regexp.Regexp {
		return regexp.MustCompile(`\{\{-?\s*(\.[A-Za-z_]|(if|range|with)\s+[.$(]|(define|template|block)\s+"|end\s*-?\}\})`)
	})
)

// checkTemplates refuses a release in which luat.http.render would meet a broken template.
func (b *builder) checkTemplates(bundle *release.Bundle) error {
	open := func(name string) (io.ReadCloser, error) {
		asset, ok := bundle.Content.File(name)
		if !ok {
			return nil, fs.ErrNotExist
		}
		if _, kept := b.kept[name]; kept {
			return io.NopCloser(strings.NewReader("")), nil // the file on disk is not the one that is released
		}
		content, _, err := bundle.Open(asset.Hash)
		return content, err
	}
	renderer, computed := template.NewRenderer(open, func() {}), false
	for _, name := range slices.Sorted(maps.Keys(b.chunks)) {
		for _, use := range b.chunks[name].Templates() {
			if use.File == "" {
				computed = true
				continue
			}
			cleaned, _ := file.ReleasePath(use.File)
			if _, err := renderer.Check(cleaned); err != nil {
				return fmt.Errorf("%s:%d: luat.http.render: %w", name, use.Line, err)
			}
		}
	}
	if !computed {
		return nil
	}
	return checkLikely(renderer, slices.DeleteFunc(slices.Sorted(maps.Keys(b.assets)), func(name string) bool { return !looksLikeTemplate(name, open) }))
}

func looksLikeTemplate(name string, open func(string) (io.ReadCloser, error)) bool {
	if !slices.Contains(templateExtensions, strings.ToLower(path.Ext(name))) {
		return false
	}
	content, err := open(name)
	if err != nil {
		return false
	}
	defer content.Close()
	text, _ := io.ReadAll(io.LimitReader(content, template.MaxFile))
	return goAction().Match(text)
}

// checkLikely checks files that a computed name may lead to. A layout or a partial need not be a whole page by itself.
func checkLikely(renderer *template.Renderer, names []string) error {
	failures, used := map[string]error{}, map[string]bool{}
	for _, name := range names {
		uses, err := renderer.Check(name)
		failures[name] = err
		for _, other := range uses {
			used[other] = true
		}
	}
	for _, name := range names {
		if err := failures[name]; err != nil && !used[name] && !errors.Is(err, template.ErrUndefined) {
			return err
		}
	}
	return nil
}
