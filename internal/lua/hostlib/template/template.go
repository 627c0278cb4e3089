// Package template renders a release's html/template files with Lua data.
package template

import (
	"errors"
	"fmt"
	html "html/template"
	"io"
	"maps"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

const (
	// MaxFile is the size that one template may have.
	MaxFile   = 1 << 20
	maxOutput = 16 << 20
	// maxDepth bounds data, actions within actions, and templates within templates. Go ends the process when a stack overflows.
	maxDepth = 100
)

var (
	errTooLong = fmt.Errorf("the page is past the limit of %d MiB", maxOutput>>20)
	errTooDeep = fmt.Errorf("templates are nested more than %d deep; does one include itself?", maxDepth)
)

// HTML is a rendered page. As data it is markup, where a string is text.
type HTML = html.HTML

// Renderer loads each template once. It is not safe for concurrent use.
type Renderer struct {
	open      func(path string) (io.ReadCloser, error)
	poll      func()
	functions html.FuncMap
	loaded    map[string]*html.Template
	depth     int
}

// NewRenderer returns one that reads files with open, which gives fs.ErrNotExist for a missing one.
// It calls poll often while it renders, and poll may panic to end that.
func NewRenderer(open func(path string) (io.ReadCloser, error), poll func()) *Renderer {
	r := &Renderer{open: open, poll: poll, loaded: map[string]*html.Template{}}
	r.functions = html.FuncMap{enter: r.enter, leave: r.leave}
	maps.Copy(r.functions, comparisons)
	maps.Copy(r.functions, builtins)
	return r
}

// Render runs the template in the file at path.
func (r *Renderer) Render(path string, data lua.LValue) (HTML, error) {
	page := r.loaded[path]
	if page == nil {
		l := r.newLoader()
		if err := l.load(path); err != nil {
			return "", err
		}
		page = l.page
		r.loaded[path] = page
	}
	value, problem := newConverter(r.poll).value(data)
	if problem != nil {
		return "", problem.In("data")
	}
	out := output{poll: r.poll}
	r.depth = 0
	if err := page.Execute(&out, value); err != nil {
		return "", describe(path, err)
	}
	return HTML(out.text.String()), nil
}

// Check returns what would keep the template at path from running with any data, and the other files that it uses.
func (r *Renderer) Check(path string) (uses []string, err error) {
	l := r.newLoader()
	err = l.load(path)
	return l.uses, err
}

func (r *Renderer) enter() (bool, error) {
	r.depth++
	if r.depth > maxDepth {
		return false, errTooDeep
	}
	return false, nil
}

func (r *Renderer) leave() bool {
	r.depth--
	return false
}

type output struct {
	text strings.Builder
	poll func()
}

func (o *output) Write(p []byte) (int, error) {
	o.poll()
	if len(p) > maxOutput-o.text.Len() {
		return 0, errTooLong
	}
	return o.text.Write(p)
}

// describe words an error of Go's packages so that it starts with a file.
func describe(path string, err error) error {
	for _, own := range []error{errTooLong, errTooDeep} {
		if errors.Is(err, own) {
			return fmt.Errorf("%s: %w", path, own)
		}
	}
	if escaping, ok := errors.AsType[*html.Error](err); ok && escaping.ErrorCode == html.ErrEndContext {
		return fmt.Errorf("%s: the page ends inside a tag, a quote, a comment, a script or a style; close it", path)
	}
	if escaping, ok := errors.AsType[*html.Error](err); ok && escaping.ErrorCode == html.ErrBranchEnd {
		escaping.Description = "one branch leaves a tag or a quote open, and the other does not"
	}
	return errors.New(strings.TrimSpace(strings.TrimPrefix(strings.TrimPrefix(err.Error(), "html/"), "template:")))
}
