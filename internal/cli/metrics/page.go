package metrics

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/luat-go/luat-go/internal/cli/console"
)

const contentType = "text/plain; version=0.0.4; charset=utf-8"

type labels map[string]string

// page is metrics in Prometheus's text format. Its client library would add over 2 MB to every node, and 1 ms to every start.
type page struct {
	bytes.Buffer
	last string // the name of the last series
}

// add writes one series. Those of one name must follow each other.
func (p *page) add(name, help string, value float64, l labels) {
	if name != p.last {
		kind := "gauge"
		if strings.HasSuffix(name, "_total") {
			kind = "counter"
		}
		fmt.Fprintf(p, "# HELP %s %s\n# TYPE %[1]s %[3]s\n", name, help, kind)
		p.last = name
	}
	var pairs []string
	for _, key := range slices.Sorted(maps.Keys(l)) {
		pairs = append(pairs, key+`="`+escapes.Replace(console.Line(l[key]))+`"`)
	}
	if len(pairs) > 0 {
		name += "{" + strings.Join(pairs, ",") + "}"
	}
	fmt.Fprintln(p, name, value)
}

var escapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`)
