package systemd

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func awkwardUnit(t *testing.T) string {
	t.Helper()
	text, err := Unit{
		Program: "/bin/sh", User: "root", Environment: []string{"A=$b 5%"},
		EnvironmentFile: "/my home/5% [a]/x.env", Hidden: []string{`/my "home"/5% \/owner.key`},
		Args: []string{"run", "", ";", `a "b" 'c' \`, "%h $HOME ${X}", "x\nUser=nobody\x1b\xff", "é\a\b\f\r\t\v\u202e\U000e0001"},
	}.Text()
	if err != nil {
		t.Fatal(err)
	}
	return text
}

func TestArgumentsStayText(t *testing.T) {
	want := `ExecStart=/bin/sh run "" ";" "a \"b\" 'c' \\" "%%h $$HOME $${X}" "x\nUser=nobody\x1b\xff" "é\a\b\f\r\t\v\u202e\U000e0001"` + "\nUser=root\n" + `Environment="A=$b 5%%"` + "\n"
	if text := awkwardUnit(t); !strings.Contains(text, want) {
		t.Errorf("got\n%s\nwant\n%s", text, want)
	}
}

func TestPathsStayText(t *testing.T) {
	want := `EnvironmentFile=/my home/5%% \[a]/x.env` + "\n" + `InaccessiblePaths="-/my \"home\"/5%% \\/owner.key"` + "\nRestart"
	if text := awkwardUnit(t); !strings.Contains(text, want) {
		t.Errorf("got\n%s\nwant\n%s", text, want)
	}
	if got := Environment("A", "$b \"c\" \\ `"); got != "A=\"\\$b \\\"c\\\" \\\\ \\`\"\n" {
		t.Errorf("got %s", got)
	}
}

func TestSystemdAcceptsTheUnit(t *testing.T) {
	if _, err := exec.LookPath("systemd-analyze"); err != nil {
		t.Skip("needs systemd-analyze")
	}
	file := filepath.Join(t.TempDir(), "luat-go.service")
	if err := os.WriteFile(file, []byte(awkwardUnit(t)), 0o644); err != nil {
		t.Fatal(err)
	}
	if out, err := exec.Command("systemd-analyze", "verify", file).CombinedOutput(); err != nil || strings.Contains(string(out), "luat-go.service") {
		t.Errorf("%v: %s", err, out)
	}
}

func TestWhatSystemdCannotRunIsRefused(t *testing.T) {
	for _, unit := range []Unit{{Program: "luat-go"}, {Program: "/a\nb"}, {Program: `/a"b`}, {Program: "/a", User: "a\nb"}, {Program: "/a", Hidden: []string{"/a\nb"}}} {
		if text, err := unit.Text(); err == nil {
			t.Errorf("%+v gives\n%s", unit, text)
		}
	}
}
