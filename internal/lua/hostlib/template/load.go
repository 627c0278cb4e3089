package template

import (
	"errors"
	"fmt"
	html "html/template"
	"io"
	"io/fs"
	"path"
	"slices"
	text "text/template"
	"text/template/parse"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// The functions that count how deep templates are nested.
const enter, leave = "_enter", "_leave"

// ErrUndefined marks a template that uses a name which is no path, and which none of its files defines.
var ErrUndefined = errors.New("is not defined")

// loader gathers one page: its own file, and each file that a {{template}} action names.
// The first definition of a name wins, so a page's replaces that of its layout.
type loader struct {
	*Renderer
	page    *html.Template
	defined map[string]bool
	calls   []call
	uses    []string
}

// call is a {{template}} action.
type call struct {
	tree *parse.Tree
	node *parse.TemplateNode
}

func (r *Renderer) newLoader() *loader { return &loader{Renderer: r, defined: map[string]bool{}} }

func (l *loader) load(path string) error {
	// The page is called from a template that first writes something. So a writer that
	// fails can end it once html/template has analysed it, and before any of it has run.
	probe := html.Must(html.New("").Funcs(l.functions).Parse(fmt.Sprintf(" {{template %q .}}", path)))
	l.page = probe
	if err := l.addFile(path); errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%.200q is not in the release; list it in the app's `files`", path)
	} else if err != nil {
		return err
	}
	if err := l.addCalled(); err != nil {
		return err
	}
	if err := probe.Execute(failingWriter{}, nil); !errors.Is(err, io.ErrClosedPipe) {
		return describe(path, err)
	}
	l.page = probe.Lookup(path)
	return nil
}

type failingWriter struct{}

func (failingWriter) Write([]byte) (int, error) { return 0, io.ErrClosedPipe }

// addCalled adds the files that are named, and those that they name.
func (l *loader) addCalled() error {
	for i := 0; i < len(l.calls); i++ {
		name := l.calls[i].node.Name
		if l.defined[name] || !fs.ValidPath(name) {
			continue
		}
		err := l.addFile(name)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		l.uses = append(l.uses, name)
		if err != nil {
			return err
		}
	}
	for _, c := range l.calls {
		if name := c.node.Name; !l.defined[name] {
			where, _ := c.tree.ErrorContext(c.node)
			if path.Ext(name) == "" {
				return fmt.Errorf("%s: template %q %w; define it in the page, or give it a default with {{block}}", where, name, ErrUndefined)
			}
			return fmt.Errorf("%s: %q is not in the release; write its path from the app's folder, and list it in `files`", where, name)
		}
	}
	return nil
}

func (l *loader) addFile(path string) error {
	source, err := l.read(path)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	file, err := text.New(path).Funcs(l.functions).Parse(source)
	if err != nil {
		return describe(path, err)
	}
	all := file.Templates()
	slices.SortFunc(all, func(a, b *text.Template) int { return int(a.Root.Pos - b.Root.Pos) })
	for _, t := range all {
		if err := l.define(t.Tree); err != nil {
			return err
		}
	}
	return nil
}

func (l *loader) read(path string) (string, error) {
	file, err := l.open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	source, err := io.ReadAll(io.LimitReader(transform.NewReader(file, unicode.BOMOverride(transform.Nop)), MaxFile+1))
	if len(source) > MaxFile {
		return "", fmt.Errorf("a template may have %d MiB; move its images and scripts into files of their own", MaxFile>>20)
	}
	return string(source), err
}

func (l *loader) define(tree *parse.Tree) error {
	if l.defined[tree.Name] {
		return nil
	}
	l.defined[tree.Name] = true
	if !l.findCalls(tree, tree.Root, 0) {
		return fmt.Errorf("%s: actions are nested more than %d deep", tree.ParseName, maxDepth)
	}
	counting := text.Must(text.New("").Funcs(l.functions).Parse("{{if " + enter + "}}{{end}}{{if " + leave + "}}{{end}}")).Root.Nodes
	tree.Root.Nodes = slices.Concat(counting[:1], tree.Root.Nodes, counting[1:])
	_, err := l.page.AddParseTree(tree.Name, tree)
	return err
}

// findCalls notes the calls in list, and reports whether that stays within maxDepth.
func (l *loader) findCalls(tree *parse.Tree, list *parse.ListNode, depth int) bool {
	if list == nil || depth > maxDepth {
		return list == nil
	}
	for _, node := range list.Nodes {
		var branch parse.BranchNode
		switch node := node.(type) {
		case *parse.TemplateNode:
			l.calls = append(l.calls, call{tree, node})
		case *parse.IfNode:
			branch = node.BranchNode
		case *parse.RangeNode:
			branch = node.BranchNode
		case *parse.WithNode:
			branch = node.BranchNode
		}
		if !l.findCalls(tree, branch.List, depth+1) || !l.findCalls(tree, branch.ElseList, depth+1) {
			return false
		}
	}
	return true
}
