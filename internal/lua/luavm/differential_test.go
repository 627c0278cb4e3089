package luavm_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

var seeds = flag.Uint64("lua.seeds", 60, "random programs of each kind to compare with other interpreters")

// reference returns what PUC Lua prints for source.
func reference(t *testing.T, source string) string {
	t.Helper()
	return printedBy(t, "lua5.1", source)
}

func printedBy(t *testing.T, interpreter, source string) string {
	t.Helper()
	if _, err := exec.LookPath(interpreter); err != nil {
		t.Skipf("this test compares with %s, which is not installed", interpreter)
	}
	cmd := exec.Command(interpreter, "app.lua")
	cmd.Dir = t.TempDir()
	if err := os.WriteFile(filepath.Join(cmd.Dir, "app.lua"), []byte(source), 0o600); err != nil {
		t.Fatal(err)
	}
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", interpreter, err, out[max(len(out)-500, 0):])
	}
	return string(out)
}

func TestExpectedFilesAreWhatPUCLuaPrints(t *testing.T) {
	eachProgram(t, "programs", func(t *testing.T, source, expected string) { sameLines(t, expected, reference(t, source)) })
}

func TestRandomProgramsAgreeWithPUCLua(t *testing.T) {
	compareRandom(t, "lua5.1", *seeds, map[string]func(dice) string{
		"language": randomProgram, "patterns": randomPatterns, "formats": randomFormats,
		"dates": randomDates, "tables": randomTables,
	})
}

func compareRandom(t *testing.T, interpreter string, count uint64, kinds map[string]func(dice) string) {
	if testing.Short() {
		count = min(count, 5)
	}
	for name, write := range kinds {
		for seed := range count {
			t.Run(fmt.Sprint(name, "/", seed), func(t *testing.T) {
				source := write(dice{rand.New(rand.NewPCG(seed, 1))})
				want := printedBy(t, interpreter, source)
				if lines := strings.Count(want, "\n"); lines < 100 {
					t.Fatalf("the program printed only %d lines, so it checks little", lines)
				}
				sameLines(t, output(t, source), want)
				if t.Failed() {
					path := filepath.Join(t.ArtifactDir(), "app.lua")
					t.Log("run with -artifacts to keep", path, os.WriteFile(path, []byte(source), 0o600))
				}
			})
		}
	}
}

type dice struct{ *rand.Rand }

func (d dice) pick(choices ...string) string { return choices[d.IntN(len(choices))] }

func (d dice) word(list string) string { return d.pick(strings.Fields(list)...) }

// some joins from least to most results of part.
func (d dice) some(least, most int, separator string, part func() string) string {
	parts := make([]string, least+d.IntN(most-least+1))
	for i := range parts {
		parts[i] = part()
	}
	return strings.Join(parts, separator)
}

func randomPatterns(d dice) string {
	var item func() string
	item = func() string {
		switch d.IntN(14) {
		case 0, 1:
			return "(" + d.some(0, 2, "", item) + ")"
		case 2:
			return d.word("%b() %bab %baa %f[%a] %f[^a] %1 %2 $ ^ ( ) [ % ] -")
		}
		return d.word("a a b 1 . . %a %d %s %W %p %( [ab] [^a] [a-c] []a] [%d-] [^%s(]") + d.pick("", "", "*", "+", "-", "?")
	}
	return d.some(500, 500, "\n", func() string {
		subject := d.some(0, 12, "", func() string { return d.pick("a", "a", "b", "c", "1", " ", "(", ")", "-") })
		args := fmt.Sprintf("%q, %q", subject, d.pick("", "", "", "^")+d.some(0, 4, "", item))
		switch d.IntN(3) {
		case 0:
			return fmt.Sprintf("print(pcall(string.%s, %s, %d))", d.word("find match"), args, d.IntN(10)-4)
		case 1:
			return fmt.Sprintf("print(pcall(string.gsub, %s, %s))", args, d.word("'<%0>' '%1%%' '' string.upper {a='A'} '-',2"))
		}
		return "print(pcall(function() for a, b in string.gmatch(" + args + ") do io.write(a, ',', b or '', ';') end end))"
	})
}

func randomFormats(d dice) string {
	return d.some(500, 500, "\n", func() string {
		flags := d.some(0, 2, "", func() string { return d.pick("-", "+", " ", "#", "0") })
		spec := "%" + flags + d.pick("", "", "3", "12") + d.pick("", "", ".", ".0", ".3", ".17") + d.word("d i u o x X e E f g G s")
		value := fmt.Sprintf("%s%de%d", d.pick("", "-"), 1+d.IntN(1<<d.IntN(30)), d.IntN(20)-12)
		if d.IntN(8) == 0 {
			value = d.word("0 0.5 2.5 255 2^53 '12' 1e15 1e-5 100000 1e6")
		} else if d.IntN(20) == 0 && strings.ContainsAny(spec, "eEfgGs") {
			value = d.word("1/0 -1/0 1e300")
		}
		return fmt.Sprintf("print(%q, %[2]s, '[' .. string.format(%[1]q, %[2]s) .. ']', %[2]s .. '')", spec, value)
	})
}

func randomDates(d dice) string {
	return d.some(100, 100, "\n", func() string {
		moment := d.Int64N(5e9) - 1e9
		layout := d.some(8, 8, " ", func() string {
			return "%" + d.word("a A b B c C d D e F g G h H I j k l m M n p P r R S t T u U V w W x X y Y z Z % Q")
		})
		return fmt.Sprintf(`print(os.date("!%s", %d))
			do local t = os.date("!*t", %[2]d) print(t.year, t.month, t.day, t.hour, t.min, t.sec, t.wday, t.yday, t.isdst) end
			print(os.time{year = %d, month = %d, day = %d, min = %d})`,
			layout, moment, 1990+d.IntN(60), d.IntN(20)-3, d.IntN(50)-5, d.IntN(200))
	})
}

func randomTables(d dice) string {
	const prelude = `local list, map = {}, {}
		local function show()
			local entries = {}
			for k, v in pairs(map) do entries[#entries + 1] = tostring(k) .. "=" .. v end
			table.sort(entries)
			print(#list, table.concat(list, ","), table.concat(entries, ","))
		end
		`
	return prelude + d.some(400, 400, " show()\n", func() string {
		key := d.pick(fmt.Sprint(d.IntN(12)-2), fmt.Sprintf("'k%d'", d.IntN(60)), d.word("true 0.5 2^20 2^40 300"))
		return strings.NewReplacer("N", fmt.Sprint(d.IntN(100)), "KEY", key).Replace(d.pick(
			"table.insert(list, N)", "list[#list + 1] = N", "table.insert(list, N % (#list + 1) + 1, N)",
			"print(table.remove(list))", "print(table.remove(list, N % (#list + 2)))", "list[#list] = nil",
			"table.insert(list, 1, N)", "table.sort(list)", "print(unpack(list, N % 3, N % 5))",
			"map[KEY] = N", "map[KEY] = nil", "for k, v in pairs(map) do if v > N then map[k] = nil end end",
		))
	})
}
