package metrics

import (
	"strings"
	"testing"

	"github.com/luat-go/luat-go/luart"
)

func TestAHaltIsAMetric(t *testing.T) {
	rollout := luart.WaveProgress{Version: "1.1.0", Wave: 1, Waves: 3, Halted: true, Reason: "it failed on pi: \xff"}
	_, body := get(t, luart.NodeStatus{Wave: 2, Rollout: rollout}, "/metrics")
	for _, want := range []string{
		"luat_pinned 0", "luat_wave 2", `luat_rollout_wave{version="1.1.0"} 1`, `luat_rollout_waves{version="1.1.0"} 3`,
		`luat_rollout_halted{reason="it failed on pi: \\xff",version="1.1.0"} 1`,
	} {
		if !strings.Contains(body, "\n"+want+"\n") {
			t.Errorf("no %s in:\n%s", want, body)
		}
	}
}
