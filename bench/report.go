package main

import (
	"fmt"
	"os"
	"slices"
	"strings"
)

const (
	reportFormat = 1
	beginComment = "<!-- bench:begin -->"
	endComment   = "<!-- bench:end -->"
)

// row is one figure. Less is better in every one.
type row struct {
	Workload string `json:"workload"`
	Name     string `json:"name"`
	Unit     unit   `json:"unit"`
	Ours     series `json:"luat_go"`
	Erlang   series `json:"erlang,omitzero"`
	NodeJS   series `json:"node_js,omitzero"`
	PUC      series `json:"puc_lua,omitzero"`
	Stock    series `json:"gopher_lua,omitzero"`
	// Ratio is our median over the peer's. Reach and Goal are the marks for it, and Limit is the one for our median.
	Ratio float64 `json:"ratio,omitempty"`
	Reach float64 `json:"reach,omitempty"`
	Goal  float64 `json:"goal,omitempty"`
	Limit float64 `json:"limit,omitempty"`
}

type failure struct {
	Workload string `json:"workload"`
	Error    string `json:"error"`
}

type report struct {
	Format   int       `json:"format"`
	Command  string    `json:"command"`
	Machine  machine   `json:"machine"`
	Rows     []row     `json:"rows"`
	Failures []failure `json:"failures,omitempty"`
}

// add summarizes the samples of a workload's rows.
func (r *report) add(workload string, rows []row) {
	for _, each := range rows {
		each.Workload, each.Ours, each.Erlang = workload, summarize(each.Ours.Samples), summarize(each.Erlang.Samples)
		each.NodeJS, each.PUC, each.Stock = summarize(each.NodeJS.Samples), summarize(each.PUC.Samples), summarize(each.Stock.Samples)
		if peer := max(each.Erlang.Median, each.NodeJS.Median, each.PUC.Median); peer > 0 {
			each.Ratio = each.Ours.Median / peer
		}
		r.Rows = append(r.Rows, each)
	}
}

// verdict is empty for a row that has no such mark.
func verdict(mark float64, text string, met bool) string {
	switch {
	case mark == 0:
		return ""
	case met:
		return text + ": met"
	}
	return text + ": **missed**"
}

func (r row) ratioMark(mark float64) string { return verdict(mark, threeDigits(mark), r.Ratio <= mark) }

func (r row) limitMark() string {
	return verdict(r.Limit, "under "+r.Unit.format(r.Limit), r.Ours.Median < r.Limit)
}

// The bench prints its marks beside the figures. The manual has only the figures.
const withMarks, figuresOnly = true, false

func (r report) markdown(marks bool) string {
	// line returns the cells of one line of a table.
	line := func(figures []string, samples string, markCells ...string) []string {
		if !marks {
			markCells = nil
		}
		return slices.Concat(figures, markCells, []string{samples})
	}
	var besideErlang, besideNodeJS, besideLua, alone [][]string
	for _, each := range r.Rows {
		ours, samples := each.Ours.format(each.Unit), fmt.Sprint(len(each.Ours.Samples))
		if each.Ratio == 0 {
			alone = append(alone, line([]string{each.Name, ours}, samples, each.limitMark()))
			continue
		}
		if len(each.PUC.Samples) > 0 {
			figures := []string{each.Name, ours, each.PUC.format(each.Unit), threeDigits(each.Ratio), ""}
			if len(each.Stock.Samples) > 0 {
				figures[4] = each.Stock.format(each.Unit)
			}
			besideLua = append(besideLua, line(figures, samples, each.ratioMark(each.Reach), each.ratioMark(each.Goal)))
			continue
		}
		beside, peer := &besideErlang, each.Erlang
		if len(each.NodeJS.Samples) > 0 {
			beside, peer = &besideNodeJS, each.NodeJS
		}
		figures := []string{each.Name, ours, peer.format(each.Unit), threeDigits(each.Ratio)}
		*beside = append(*beside, line(figures, samples, each.ratioMark(each.Reach), each.ratioMark(each.Goal), each.limitMark()))
	}
	var text strings.Builder
	m := r.Machine
	fmt.Fprintf(&text, "`%s` on %s, %d cores, %s GiB, %s, files on %s.\nluat-go %s, %s",
		r.Command, m.CPU, m.Cores, threeDigits(float64(m.Memory)/(1<<30)), m.System, m.Disk, m.Commit, m.Go)
	if m.Erlang != "" {
		text.WriteString(", Erlang/" + m.Erlang)
	}
	if m.NodeJS != "" {
		text.WriteString(", Node.js " + m.NodeJS)
	}
	text.WriteString(".\nEach figure is the median of n samples, with the quartiles in brackets. Less is better.\n")
	table(&text, line([]string{"beside Erlang", "luat-go", "Erlang", "ratio"}, "n", "reach", "goal", "limit"), besideErlang)
	table(&text, line([]string{"beside Node.js", "luat-go", "Node.js", "ratio"}, "n", "reach", "goal", "limit"), besideNodeJS)
	table(&text, line([]string{"beside PUC Lua 5.1", "luat-go", "PUC Lua", "ratio", "stock gopher-lua"}, "n", "reach", "goal"), besideLua)
	table(&text, line([]string{"luat-go alone", "luat-go"}, "n", "limit"), alone)
	for _, f := range r.Failures {
		firstLine, _, _ := strings.Cut(f.Error, "\n")
		fmt.Fprintf(&text, "\n**%s did not finish:** %s\n", f.Workload, firstLine)
	}
	return text.String()
}

func table(text *strings.Builder, header []string, rows [][]string) {
	if len(rows) == 0 {
		return
	}
	fmt.Fprintf(text, "\n| %s |\n|%s\n", strings.Join(header, " | "), strings.Repeat("---|", len(header)))
	for _, cells := range rows {
		fmt.Fprintf(text, "| %s |\n", strings.Join(cells, " | "))
	}
}

// splice returns the page at path, with text in place of whatever stands between the two comments.
func splice(path, text string) (string, error) {
	page, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	before, rest, _ := strings.Cut(string(page), beginComment)
	_, after, found := strings.Cut(rest, endComment)
	if !found {
		return "", fmt.Errorf("%s has no place for the report; add a line %s and then a line %s", path, beginComment, endComment)
	}
	return before + beginComment + "\n" + text + endComment + after, nil
}
