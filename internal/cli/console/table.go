package console

import (
	"slices"
	"strings"

	"github.com/mattn/go-runewidth"
)

// widestColumn keeps one long cell from pushing all other rows aside.
const widestColumn = 40

// Table aligns cells under a header, which may be nil. It leaves out the columns that are empty in every row.
func Table(header []string, cells []Row) []Row {
	var widths []int
	for _, row := range cells {
		for i, cell := range row {
			if i == len(widths) {
				widths = append(widths, 0)
			}
			widths[i] = max(widths[i], min(width(cell), widestColumn))
		}
	}
	if header != nil && len(cells) > 0 {
		titles := make(Row, len(widths))
		for i := range widths {
			if widths[i] > 0 {
				titles[i], widths[i] = Span{Dim, header[i]}, max(widths[i], len(header[i]))
			}
		}
		cells = slices.Concat([]Row{titles}, cells)
	}
	rows := make([]Row, len(cells))
	for i, row := range cells {
		gap := 0
		for column, cell := range row {
			if cell.Text != "" {
				rows[i] = append(rows[i], Span{Text: strings.Repeat(" ", gap)}, cell)
				gap = 0
			}
			if widths[column] > 0 {
				gap += max(0, widths[column]-width(cell)) + 2
			}
		}
	}
	return rows
}

func width(cell Span) int { return runewidth.StringWidth(Line(cell.Text)) }

// Bar returns a bar of that width, filled by share, which runs from 0 to 1. Only 1 fills it.
func Bar(style Style, share float64, width int) Row {
	filled := int(min(max(share, 0), 1) * float64(width))
	return Row{{style, strings.Repeat("█", filled)}, {Dim, strings.Repeat("░", width-filled)}}
}
