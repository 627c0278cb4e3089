package spec

import (
	"fmt"
	"io"
	"net/http"
	"regexp"
	"runtime"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

func TestANearlyFullDiskAndHeatAreNamedByStatusDoctorAndMetrics(t *testing.T) {
	if !rig.EnterLAN(t) { // for its private mounts and ports
		return
	}
	r := rig.New(t)
	laptop, pi := r.Machine("laptop"), r.Machine("pi")
	r.Shell(fmt.Sprintf("mkdir %[1]q; mount -t tmpfs -o size=64m,mode=700 disk %[1]q", pi.Home))
	t.Cleanup(func() { r.Shell(fmt.Sprintf("umount %q", pi.Home)) })
	pi.Shell(`head -c 60m /dev/zero > "$LUAT_HOME/filler"`)
	r.Shell("mount -t tmpfs zones /sys/class; mkdir -p /sys/class/thermal/thermal_zone0; echo 84500 > /sys/class/thermal/thermal_zone0/temp")
	laptop.Run(laptop.Write("app.lua", tally("1.0.0")))
	pi.Run("--join", laptop.Invite(), "--metrics", "9370")
	expect := func(text string, patterns ...string) {
		t.Helper()
		for _, pattern := range patterns {
			if !regexp.MustCompile("(?m)" + pattern).MatchString(text) {
				t.Errorf("nothing matches %q in:\n%s", pattern, text)
			}
		}
	}

	laptop.AwaitVersion("1.0.0", "pi")
	expect(laptop.Do("status", "--json"), `"runtime":\{"version":"[^"]+","os":"linux","arch":"`+runtime.GOARCH+`"\}`,
		`"machine":\{"uptime":\d+,"memory":\d{7,},"disk_free":\d+,"disk_size":67108864,"clock_offset":[-.\d]+,.*"temperature":84.5\}`)
	expect(laptop.Do("status"), `^pi .* its disk is nearly full, with .* of 64 MiB free; make room.* at 84 °C; give it air`)
	expect(laptop.Fail(1, "problems", "doctor").Stdout, `^problem +this machine's temperature is high`, `^problem +pi \(\w+\): its disk is nearly full.*\n +make room`)
	expect(pi.Fail(1, "problems", "doctor").Stdout, `^problem +this machine's disk is nearly full`)

	response, err := http.Get("http://127.0.0.1:9370/metrics")
	rig.Must(t, err)
	defer response.Body.Close()
	metrics, err := io.ReadAll(response.Body)
	rig.Must(t, err)
	expect(string(metrics), `^luat_warning\{kind="disk"\} 1$`, `^luat_warning\{kind="clock"\} 0$`, `^luat_warning\{kind="temperature"\} 1$`,
		`^luat_temperature_celsius 84.5$`, `^luat_disk_free_bytes \d`, `^luat_clock_seconds \d`)

	pi.Shell(`rm "$LUAT_HOME/filler"; echo 50000 > /sys/class/thermal/thermal_zone0/temp`)
	laptop.AwaitNode("pi", "to have no warning", func(s rig.Status) bool { return s.Machine != nil && s.Warnings == nil })
}
