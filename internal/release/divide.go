package release

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/trust"
	"github.com/luat-go/luat-go/internal/wire"
)

// Node is a node of the app, as a publisher sees it. Waves that are a number take the nodes in the order given.
type Node struct {
	ID, Grant, Name string
	Tags            map[string]string
	Online, Pinned  bool
}

func (o Options) staged() bool { return len(o.Canary) > 0 || o.Waves != "" }

// repeatedBy reports whether options ask for nothing that the plan does not have.
func (w *Waves) repeatedBy(options Options) bool {
	if len(options.Canary) == 0 {
		return options.Waves != "" && options.Waves == w.Totals
	}
	left := func(n Node) bool {
		wave, _ := w.WaveOf(n.ID, n.Name, n.Tags)
		return wave != 1 && !n.Pinned && options.Canary.Pick(n.ID, n.Name, n.Tags)
	}
	return w.IsCanary() && !slices.ContainsFunc(options.Nodes, left) &&
		!slices.ContainsFunc(options.Canary, func(s string) bool { return !slices.Contains(w.Canary(), s) })
}

// nextWaves returns the plan with which target follows m, or nil if it goes to all nodes at once.
func (m *Manifest) nextWaves(target Target, options Options) (*Waves, error) {
	w, before := &Waves{Base: m.Target}, m.Waves
	if before != nil {
		w.Base, w.Kept = before.Base, before.Kept
	}
	same := target == m.Target
	switch {
	case !options.staged() || w.Base == target:
		return nil, nil //nolint:nilnil // as in a manifest
	case len(options.Canary) > 0 && options.Waves != "":
		return nil, errors.New("--canary does not go with --waves; make its selector the first wave")
	case same && !options.Force && before.repeatedBy(options):
		return before, nil
	case target.Version.Compare(m.Version) < 0:
		w.Kept = nil // they are withdrawn
	case before != nil && !same && (!before.IsCanary() || options.Waves != ""):
		// Only a canary takes the nodes of an earlier canary down.
		w.Kept = lastN(append(slices.Clip(w.Kept), m.Target), maxHistory)
	}
	if !same || !before.IsCanary() {
		before = nil
	}
	var err error
	if options.Waves != "" {
		err = w.divide(options.Waves, options.Nodes)
	} else {
		err = w.pickCanaries(before, options)
	}
	if err == nil && !w.valid() {
		err = fmt.Errorf("a rollout has at most %d nodes, and a canary %d selectors of %d bytes each", maxPlanned, maxSelectors, maxLabel)
	}
	return w, err
}

// setWaves gives a new plan an ID that no other has. It comes last, since that is a hash of the manifest.
func (m *Manifest) setWaves(w *Waves) {
	if m.Waves = w; w != nil && w.ID == "" && len(w.Nodes) > 0 {
		w.ID = blob.Sum(wire.Marshal(m)).String()[:32]
	}
}

// pickCanaries makes a first wave of the nodes that options.Canary picks, and of those of before, which may be nil.
func (w *Waves) pickCanaries(before *Waves, options Options) error {
	selectors := before.Canary()
	for _, selector := range options.Canary {
		if err := checkSelector("the canary", selector, options.Nodes); err != nil {
			return err
		}
		if !slices.Contains(selectors, selector) {
			selectors = append(selectors, selector)
		}
	}
	w.Selector, w.Added = selectors[0], selectors[1:]
	for _, n := range options.Nodes {
		picked := !n.Pinned && options.Canary.Pick(n.ID, n.Name, n.Tags)
		if before != nil {
			wave, _ := before.WaveOf(n.ID, n.Name, n.Tags)
			picked = picked || wave == 1
		}
		if picked {
			w.Nodes = append(w.Nodes, Planned{n.ID, n.Grant, 1})
		}
	}
	if before != nil && !options.Force {
		w.ID = before.ID // so that a failure which the publisher has not heard of still counts
	}
	return nil
}

func checkSelector(what, selector string, nodes []Node) error {
	picked := slices.DeleteFunc(slices.Clone(nodes), func(n Node) bool { return !n.Online || !Selectors{selector}.Pick(n.ID, n.Name, n.Tags) })
	switch {
	case len(picked) == 0:
		return fmt.Errorf("%s %.64q matches no node of the app in reach; give a node's name or id, or a tag as K=V", what, selector)
	case !slices.ContainsFunc(picked, func(n Node) bool { return !n.Pinned }):
		return fmt.Errorf("%s %.64q matches only pinned nodes; choose another, or use `luat-go unpin`", what, selector)
	}
	return nil
}

// divide puts nodes into waves by the value of --waves. Those that are away or pinned go with the last.
func (w *Waves) divide(totals string, nodes []Node) error {
	items := strings.Split(totals, ",")
	if len(items) > maxWaves {
		return fmt.Errorf("--waves takes at most %d waves", maxWaves)
	}
	left := slices.DeleteFunc(slices.Clone(nodes), func(n Node) bool { return !n.Online || n.Pinned })
	inReach := len(left)
	if inReach == 0 {
		return errors.New("waves need a node of the app that is in reach and not pinned")
	}
	waves, all := map[string]int{}, false
	highest := map[bool]float64{} // so far: of the percentages, and of the counts
	for i, item := range items {
		item = strings.TrimSpace(item)
		value, percent, isTotal := parseTotal(item)
		total := min(value, float64(inReach))
		if percent {
			total = math.Ceil(value * float64(inReach) / 100)
		}
		switch {
		case item == "" || isTotal && (value <= 0 || percent && value > 100 || !percent && value != math.Trunc(value)):
			return fmt.Errorf("%.64q in --waves is not a wave; give a number of nodes, a share such as 25%%, or a selector", item)
		case !isTotal:
			if err := checkSelector("the wave", item, nodes); err != nil {
				return err
			}
		case value <= highest[percent] || highest[true] == 100:
			return fmt.Errorf("%.64q in --waves adds no node; the waves are running totals, as in 1,25%%,100%%", item)
		default:
			highest[percent] = value
		}
		left = slices.DeleteFunc(left, func(n Node) bool {
			if isTotal && len(waves) < int(total) || !isTotal && (Selectors{item}).Pick(n.ID, n.Name, n.Tags) {
				waves[n.ID] = i + 1
			}
			return waves[n.ID] != 0
		})
		all = isTotal && len(left) == 0 && (i > 0 || percent && value == 100)
	}
	w.Totals, w.Selector, w.Count = totals, noNode, len(items)
	if !all {
		w.Count++
	}
	for _, n := range nodes {
		w.Nodes = append(w.Nodes, Planned{n.ID, n.Grant, cmp.Or(waves[n.ID], w.Count)})
	}
	return nil
}

// parseTotal reads a number of nodes or a percentage. Anything else is a selector, also a name such as "inf" or "1e3".
func parseTotal(item string) (value float64, percent, ok bool) {
	digits, percent := strings.CutSuffix(item, "%")
	value, err := strconv.ParseFloat(digits, 64)
	return value, percent, err == nil && strings.Trim(digits, "-.0123456789") == "" && !trust.IsID(item)
}
