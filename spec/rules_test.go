package spec

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

func TestTheRulesExampleChangesUnderLoadAndSurvivesBadRules(t *testing.T) {
	t.Parallel()
	box := rig.New(t).Machine("box")
	original, err := os.ReadFile(exampleFile("rules/rules/app.lua"))
	rig.Must(t, err)
	rules, secret := box.Write("rules/app.lua", string(original)), box.Write("secret", "1")
	program := rig.Start(t, "rules", box.Command(buildExample(t, "rules"), "-rules", rules, "-listen", "127.0.0.1:0"))
	program.ExpectLog("serving url=")
	url := regexp.MustCompile(`serving url=(\S+)`).FindStringSubmatch(program.Stderr())[1]
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 8}}
	defer client.CloseIdleConnections()
	// rule names the rule that prices so much tea, or says what went wrong.
	rule := func(quantity int) string {
		response, err := client.Get(fmt.Sprint(url, "/price?sku=tea&quantity=", quantity))
		if err != nil {
			return err.Error()
		}
		defer response.Body.Close()
		var quote struct{ Rule string }
		if err := json.NewDecoder(response.Body).Decode(&quote); err != nil {
			return response.Status
		}
		return quote.Rule
	}

	var load sync.WaitGroup
	var served atomic.Int64
	var done atomic.Bool
	for range 4 {
		load.Go(func() {
			for ; !done.Load(); served.Add(1) {
				if got := rule(1); !strings.HasPrefix(got, "list") {
					t.Errorf("a request under load got %q", got)
					return
				}
			}
		})
	}
	stopLoad := func() { done.Store(true); load.Wait() }
	defer stopLoad()

	// edit saves rules whose price function starts with code, and whose usual rule is called "list NAME".
	edit := func(name, code string) {
		before := served.Load()
		rig.Await(t, "more requests", func() bool { return served.Load() > before+20 || t.Failed() })
		text := strings.NewReplacer(`"list"`, `"list `+name+`"`, "function price(order)", "function price(order) "+code).Replace(string(original))
		draft := filepath.Join(box.Dir, "draft")
		rig.Must(t, os.WriteFile(draft, []byte(text), 0o600))
		rig.Must(t, os.Rename(draft, rules))
	}
	await := func(name string) { rig.Await(t, "the rule "+name, func() bool { return rule(1) == "list "+name }) }
	for i := range 5 {
		edit(fmt.Sprint(i), "")
		await(fmt.Sprint(i))
	}

	readSecret := fmt.Sprintf("assert(io.open(%q))", secret)
	for code, logged := range map[string]string{"if then": "near 'then'", `error("no price")`: "no price", readSecret: "the sandbox allows only"} {
		edit("refused", code)
		program.ExpectLog(logged)
		same(t, "the rule after "+code, rule(1), "list 4")
	}

	// These pass the sample order, and fail on another.
	for name, code := range map[string]string{"raises": `error("too many")`, "reads": readSecret} {
		edit(name, "if order.quantity == 7 then "+code+" end")
		await(name)
		same(t, "an order on which the rule "+name, rule(7), "fallback")
	}
	edit("good", "")
	await("good")
	edit("loops", "while order.quantity == 7 do end")
	await("loops")
	same(t, "an order on which the rule loops", rule(7), "fallback")
	program.ExpectLog("rules state=failed")
	same(t, "that order, once the last rules are back", rule(7), "list good")

	edit("mended", "")
	await("mended")
	stopLoad()
	t.Logf("%d requests were served", served.Load())
	program.Stop()
}
