package luart

import (
	"encoding/json"
	"go/ast"
	"go/parser"
	"go/token"
	"math/rand"
	"path"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"testing/quick"
	"time"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/storage/logbook"
	lua "github.com/yuin/gopher-lua"
)

func TestTheAPINamesNoInternalType(t *testing.T) {
	exports := 0
	for _, name := range must(filepath.Glob("*.go")) {
		if strings.HasSuffix(name, "_test.go") {
			continue
		}
		file := must(parser.ParseFile(token.NewFileSet(), name, nil, 0))
		internal := map[string]bool{}
		for _, spec := range file.Imports {
			imported := strings.Trim(spec.Path.Value, `"`)
			local := path.Base(imported)
			if spec.Name != nil {
				local = spec.Name.Name
			}
			internal[local] = strings.Contains(imported, "/internal/")
		}
		ast.FileExports(file)
		exports += len(file.Decls)
		ast.Inspect(file, func(node ast.Node) bool {
			switch node := node.(type) {
			case *ast.BlockStmt:
				return false
			case *ast.ValueSpec:
				return !strings.HasPrefix(node.Names[0].Name, "Err") // their type is error
			case *ast.SelectorExpr:
				if from, ok := node.X.(*ast.Ident); ok && internal[from.Name] {
					t.Errorf("%s exposes %s.%s", name, from.Name, node.Sel.Name)
				}
			}
			return true
		})
	}
	if exports == 0 {
		t.Fatal("no export was looked at")
	}
}

func TestAHostsOwnLuaStateIsLeftAlone(t *testing.T) {
	n := start(t, Config{Local: true, App: clicks("1.0.0", "")})
	add(t, n, 1, "1@1.0.0")
	L := lua.NewState()
	defer L.Close()
	if err := L.DoString(`local list = {} for i = 1, 1500000 do list[i] = true end return #list`); err != nil {
		t.Fatal(err)
	}
	if length := L.ToInt(-1); length != 1_500_000 || lua.MaxArrayIndex != 1<<26 {
		t.Errorf("the list has the length %d, and MaxArrayIndex is %d", length, lua.MaxArrayIndex)
	}
}

// fill gives every field a random value, and every list of structs one item.
func fill(value reflect.Value, random *rand.Rand) {
	switch {
	case value.Type() == reflect.TypeFor[time.Time]():
		value.Set(reflect.ValueOf(time.Unix(random.Int63n(1<<32), 0)))
	case value.Kind() == reflect.Struct:
		for _, field := range value.Fields() {
			if field.CanSet() {
				fill(field, random)
			}
		}
	case value.Kind() == reflect.Pointer && value.Type().Elem().Kind() == reflect.Struct:
		value.Set(reflect.New(value.Type().Elem()))
		fill(value.Elem(), random)
	case value.Kind() == reflect.Slice && value.Type().Elem().Kind() == reflect.Struct:
		value.Set(reflect.MakeSlice(value.Type(), 1, 1))
		fill(value.Index(0), random)
	default:
		generated, _ := quick.Value(value.Type(), random)
		value.Set(generated)
	}
}

// A field that is added to a node's status, to a rollout or to a log entry must be added to the public type too.
func TestPublicTypesHoldAllThatTheCommandPrints(t *testing.T) {
	decoded := func(value any) (fields map[string]any) {
		if err := json.Unmarshal(must(json.Marshal(value)), &fields); err != nil {
			t.Fatal(err)
		}
		return fields
	}
	random := rand.New(rand.NewSource(1))
	for range 20 {
		var inner struct {
			Rollout client.Rollout
			Entry   logbook.Entry
		}
		fill(reflect.ValueOf(&inner).Elem(), random)
		got, want := decoded(map[string]any{"Rollout": newRollout(inner.Rollout), "Entry": LogEntry(inner.Entry)}), decoded(inner)
		if !reflect.DeepEqual(got, want) {
			t.Fatalf("got %v, want %v", got, want)
		}
	}
}
