package node_test

import (
	"context"
	"testing"
	"testing/fstest"
	"time"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/node"
)

func TestWhatACanaryAddedOutlivesGoingBack(t *testing.T) {
	withTill := func(version, fields string) fstest.MapFS {
		files := app(version, `files = { "till.lua" }, `+fields, ``)
		files["till.lua"] = &fstest.MapFile{Data: []byte(`local T = {} T.__index = T function T:get() return self.sum .. "@` + version + `" end return T`)}
		return files
	}
	for _, way := range []string{"rollback", "fall back"} {
		t.Run(way, func(t *testing.T) {
			tell(t, node.Config{}, func(s story) {
				const fields = `state = { n = 0, tills = {} }, health = function(self) return not self.sick end,`
				must(s.Publish(context.Background(), withTill("1.1.0", fields), client.Publishing{Canary: []string{"a"}}))
				s.run(`self.tills[1] = setmetatable({ sum = 5 }, require "till")`)
				if way == "rollback" {
					s.ok(s.rollback(false))
				} else {
					s.run(`self.sick = true`)
					time.Sleep(2 * time.Second)
				}
				s.add(s.a, 1, "8@1.0.0")
				s.run(`self.sick, self.tills[1].sum = nil, 6`)
				s.crash()
				s.publish(withTill("1.1.1", fields))
				if got := s.run(`return self.tills[1]:get()`); got != "6@1.1.1" {
					t.Errorf("got %v", got)
				}
			})
		})
	}
}
