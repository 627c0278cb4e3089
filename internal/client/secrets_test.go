package client_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/sim/simfleet"
	"github.com/luat-go/luat-go/internal/storage/logbook"
	"github.com/luat-go/luat-go/internal/trust"
)

func TestNoPartOfASecretIsLogged(t *testing.T) {
	for name, use := range map[string]string{
		"an error":         `error("refused " .. token)`,
		"a wrong argument": `luat.log.info("sent", token)`,
		"a field":          `luat.log.warn("sent", { with = token, [token] = 1 })`,
		"a log line, cut":  `luat.log.info(("x"):rep(16370) .. token)`,
		"a print, cut":     `print(("x"):rep(16370) .. token)`,
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			withSigns(t, func(t *testing.T, s *signs) {
				var stderr bytes.Buffer
				book := logbook.Open(dir, nil)
				c := must(s.sim.Start(node.Config{
					Name: "c", Logbook: book, Stdout: book.Printer("stdout", nil), Logger: book.Logger(slog.New(slog.NewJSONHandler(&stderr, nil))),
				}))
				app := sign("1.1.0", `luat.export("leak", { now = function() local token = luat.config.get("token"); `+use+` end })`)
				must(s.Publish(s.ctx, must(simfleet.Build(s.ctx, app)), client.Publishing{Wait: client.Wait{Expect: 3}}))
				time.Sleep(time.Minute)
				must(s.SetSecret(s.ctx, "", s.on("c"), "token", "hunter2-"+strings.Repeat("0123456789", 6)))
				_, err := c.Call(s.ctx, "leak", "now")
				told := fmt.Sprint(err)
				wantEqual(t, book.Read(s.ctx, logbook.Query{}, func(entries []logbook.Entry) error {
					told += fmt.Sprint(entries)
					return nil
				}), nil)
				wantEqual(t, c.Stop(), nil)
				book.Close()
				wantEqual(t, strings.Contains(told, "[secret]") || strings.Contains(told, "a string (68 bytes)"), true)
				if strings.Contains(told, "hunter2") {
					t.Error("a member can read the secret")
				}
				if strings.Contains(stderr.String(), "hunter2") {
					t.Error("the secret is on stderr")
				}
			})
		})
	}
}

func TestALargeSecretIsNotSentToTheRelease(t *testing.T) {
	withSigns(t, func(t *testing.T, s *signs) {
		_, err := s.SetSecret(s.ctx, "", nil, "key", strings.Repeat("x", 64<<10+1))
		wantError(t, err, fault.ErrBadInput, "split it over several keys")
	})
}

func TestRevokeTellsARemovedTagFromOneThatWasSet(t *testing.T) {
	withSigns(t, func(t *testing.T, s *signs) {
		lost := s.sim.Invite("lost", trust.Publisher)
		c := must(s.sim.Connect(s.ctx, client.Config{Membership: lost}))
		defer c.Close()
		must(c.Tag(s.ctx, s.on("a"), map[string]string{"room": ""}))
		wantEqual(t, s.Revoke(s.ctx, s.sim.Owner, []string{lost.Grant.ID}), nil)
		wantEqual(t, fmt.Sprint(must(s.Review(s.ctx))), `[{the removal of the tag "room" of a  true}]`)
	})
}
