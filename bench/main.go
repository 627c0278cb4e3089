// Command bench measures luat-go, beside Erlang/OTP, Node.js and PUC Lua where they do the same job.
// docs/performance.md describes the method.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"strings"
	"syscall"
	"time"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

type options struct {
	only, json, write, binary  string
	stock, beams, floor        string
	rounds                     int
	short, list, alone, inside bool
}

func main() {
	var o options
	flag.StringVar(&o.only, "only", "", "run only the workloads with these `NAMES`, joined by commas")
	flag.IntVar(&o.rounds, "rounds", 11, "samples of each figure; long workloads take at most 3")
	flag.BoolVar(&o.short, "short", false, "leave out the slow workloads")
	flag.BoolVar(&o.alone, "no-erlang", false, "leave out the Erlang side")
	flag.BoolVar(&o.list, "list", false, "list the workloads")
	flag.StringVar(&o.json, "json", "", "write the report, with every sample, to `FILE`")
	flag.StringVar(&o.write, "write", "", "put the report between the bench:begin and bench:end comments of the markdown `FILE`")
	flag.StringVar(&o.binary, "binary", "", "measure the luat-go at `PATH`, and build none")
	flag.BoolVar(&o.inside, "inside", false, "run one workload and print its rows; the bench sets this for itself inside scripts/lan")
	flag.StringVar(&o.beams, "beams", "", "find Erlang's side in `DIR`; the bench sets this for itself inside scripts/lan")
	flag.StringVar(&o.stock, "stock", "", "run the Lua `FILE` on stock gopher-lua; the bench sets this for itself")
	flag.StringVar(&o.floor, "floor", "", "be a node of a floor, in `DIR`; the bench sets this for itself")
	flag.Parse()

	chosen, err := choose(workloads(), o.only, o.short)
	if err == nil && (o.rounds < 1 || flag.NArg() > 0) {
		err = errors.New("give only flags, and -rounds of at least 1; see -h")
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	switch {
	case o.list:
		list(chosen)
	case o.stock != "":
		err = runStock(o.stock)
	case o.floor != "":
		err = runFloorNode(o.floor)
	case o.inside:
		err = runInside(ctx, o, chosen[0])
	default:
		err = rig.Program(func(t rig.T) { runAll(ctx, t, o, chosen) })
	}
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func list(chosen []workload) {
	for _, w := range chosen {
		if w.slow {
			w.about += " (slow)"
		}
		fmt.Printf("%-12s %s\n", w.name, w.about)
	}
}

func runInside(ctx context.Context, o options, w workload) error {
	rows, err := tools{rounds: o.rounds, erlang: o.beams}.try(ctx, rig.InsideLAN, w.run)
	return errors.Join(err, json.NewEncoder(os.Stdout).Encode(rows))
}

func runAll(ctx context.Context, t rig.T, o options, chosen []workload) {
	if runtime.GOOS != "linux" {
		t.Fatalf("the benchmarks read /proc and use network namespaces; run them on Linux")
	}
	if o.write != "" {
		// A run is long, so a page with no place for the report is refused first.
		_, err := splice(o.write, "")
		rig.Must(t, err)
	}
	tools, machine := prepare(t, o, chosen)
	result := report{Format: reportFormat, Machine: machine, Command: strings.Join(append([]string{"go run ./bench"}, os.Args[1:]...), " ")}
	for _, w := range chosen {
		began := time.Now()
		fmt.Fprintf(os.Stderr, "%-12s ", w.name)
		var rows []row
		var err error
		if w.lan {
			rows, err = tools.tryOnLAN(ctx, w)
		} else {
			rows, err = tools.try(ctx, rig.New, w.run)
		}
		if ctx.Err() != nil {
			result.Failures = append(result.Failures, failure{w.name, "interrupted"})
			fmt.Fprintln(os.Stderr, "interrupted")
			break
		}
		fmt.Fprintf(os.Stderr, "%.1f s\n", time.Since(began).Seconds())
		if err != nil {
			result.Failures = append(result.Failures, failure{w.name, err.Error()})
			fmt.Fprintln(os.Stderr, err)
		}
		result.add(w.name, rows)
	}
	rig.Must(t, deliver(o, result))
}

func deliver(o options, result report) error {
	fmt.Print(result.markdown(withMarks))
	if o.json != "" {
		data, err := json.MarshalIndent(result, "", "  ")
		if err != nil {
			return err
		}
		if err := os.WriteFile(o.json, append(data, '\n'), 0o644); err != nil {
			return err
		}
	}
	if len(result.Failures) > 0 {
		return fmt.Errorf("%d of the workloads did not finish, so no page is written", len(result.Failures))
	}
	if o.write == "" {
		return nil
	}
	page, err := splice(o.write, result.markdown(figuresOnly))
	if err != nil {
		return err
	}
	return os.WriteFile(o.write, []byte(page), 0o644)
}
