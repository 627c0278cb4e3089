package main

import (
	"fmt"
	"io/fs"
	"math"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/luat-go/luat-go/internal/sim/rig"
	lua "github.com/yuin/gopher-lua"
)

// printPeak follows each program. The peak that wait4 reports would include the memory of the process that started it.
const printPeak = `
print(io.open("/proc/self/status"):read("*a"):match("VmHWM:%s*(%d+)"))
`

// runStock is the bench as a third interpreter. Its table.concat puts every item on the stack, so that must be able to grow.
func runStock(file string) error {
	return lua.NewState(lua.Options{RegistrySize: lua.RegistrySize, RegistryMaxSize: 1 << 20, RegistryGrowStep: lua.RegistrySize}).DoFile(file)
}

// cost is what one run of a program took, and the checksum that it printed.
type cost struct {
	cpu, memory float64
	checksum    string
}

// interpreter is a command that runs the file that is named after it.
type interpreter []string

func (i interpreter) run(t *trial, program []byte) cost {
	file := filepath.Join(t.TempDir(), "program.lua")
	rig.Must(t, os.WriteFile(file, append(program, printPeak...), 0o600))
	cmd := exec.CommandContext(t.ctx, i[0], append(i[1:len(i):len(i)], file)...)
	printed := strings.Fields(rig.Output(t, cmd))
	kibibytes, err := strconv.ParseFloat(printed[len(printed)-1], 64)
	rig.Must(t, err)
	used := cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()
	return cost{used.Seconds(), kibibytes * 1024, strings.Join(printed[:len(printed)-1], " ")}
}

// interpreters are the sides of the Lua workload.
type interpreters struct {
	*trial
	ours, puc, stock interpreter
}

func luaPrograms(t *trial) {
	if _, err := exec.LookPath("lua5.1"); err != nil {
		t.Fatalf("PUC Lua was not found; install it with: apt install lua5.1")
	}
	self, err := os.Executable()
	rig.Must(t, err)
	sides := interpreters{t, interpreter{rig.Binary(t), "lua"}, interpreter{"lua5.1"}, interpreter{self, "-stock"}}
	sides.suite()
	sides.idioms()
	gsubBenchmark(t)
}

// costs runs a program on our side and on PUC Lua in turn, and holds every run to one checksum.
func (s interpreters) costs(file string) (ours, puc []cost) {
	for range s.fewRounds() {
		puc, ours = append(puc, s.puc.run(s.trial, source(file))), append(ours, s.ours.run(s.trial, source(file)))
		s.agree(file, "luat-go", ours[len(ours)-1], puc[0])
	}
	return ours, puc
}

func (s interpreters) agree(file, side string, got, want cost) {
	if got.checksum != want.checksum || want.checksum == "" {
		s.Fatalf("%s prints %q under %s, and %q under lua5.1", file, got.checksum, side, want.checksum)
	}
}

func (s interpreters) suite() {
	files, err := fs.Glob(sources, "lua/programs/*.lua")
	rig.Must(s, err)
	var ours, puc, stock [][]float64
	for i, file := range files {
		ourCosts, pucCosts := s.costs(file)
		stockCost := s.stock.run(s.trial, source(file))
		s.agree(file, "stock gopher-lua", stockCost, pucCosts[0])
		ours, puc, stock = append(ours, cpuOver(ourCosts, cost{})), append(puc, cpuOver(pucCosts, cost{})), append(stock, []float64{stockCost.cpu})
		s.rows = append(s.rows, row{
			Name: fmt.Sprintf("CPU time of `%s`", path.Base(file)), Unit: seconds, Reach: 3,
			Ours: series{Samples: ours[i]}, PUC: series{Samples: puc[i]}, Stock: series{Samples: stock[i]},
		})
	}
	s.rows = append(s.rows, row{
		Name: "the geometric mean of those", Unit: seconds, Reach: 2, Goal: 1,
		Ours: geometricMeans(ours), PUC: geometricMeans(puc), Stock: geometricMeans(stock),
	})
}

// idioms leaves out what an empty program takes, which would hide short runs. It also leaves out stock gopher-lua, which is quadratic here.
func (s interpreters) idioms() {
	ourStart, pucStart := s.ours.run(s.trial, nil), s.puc.run(s.trial, nil)
	for _, idiom := range []struct {
		file, name string
		unit       unit
		measure    func([]cost, cost) []float64
		reach      float64
	}{
		{"queue", "CPU time of 500,000 items through queues that `next` tests", seconds, cpuOver, 3},
		{"emptying", "CPU time of emptying 200 tables of 1,000 keys with `next`", seconds, cpuOver, 3},
		{"rows", "peak memory of 600,000 rows of four named fields", bytesInMemory, memoryOver, 2},
	} {
		ours, puc := s.costs("lua/idioms/" + idiom.file + ".lua")
		s.rows = append(s.rows, row{
			Name: idiom.name, Unit: idiom.unit, Reach: idiom.reach,
			Ours: series{Samples: idiom.measure(ours, ourStart)}, PUC: series{Samples: idiom.measure(puc, pucStart)},
		})
	}
	sparse, _ := s.costs("lua/idioms/sparse.lua")
	for _, c := range sparse {
		s.record(row{Name: "peak memory with 20 tables of one six-digit key ÷ an empty script's", Unit: number, Limit: 1.1}, c.memory/ourStart.memory)
	}
}

func cpuOver(costs []cost, base cost) (samples []float64) {
	for _, c := range costs {
		samples = append(samples, c.cpu-base.cpu)
	}
	return samples
}

func memoryOver(costs []cost, base cost) (samples []float64) {
	for _, c := range costs {
		samples = append(samples, c.memory-base.memory)
	}
	return samples
}

// geometricMeans has one sample for each round: the mean over the programs.
func geometricMeans(programs [][]float64) (means series) {
	for round := range programs[0] {
		sum := 0.0
		for _, samples := range programs {
			sum += math.Log(samples[round])
		}
		means.Samples = append(means.Samples, math.Exp(sum/float64(len(programs))))
	}
	return means
}
