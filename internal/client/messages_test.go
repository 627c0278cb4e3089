package client_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/trust"
)

const (
	pay = `pay = function(_, method, node)
		for n = 1, 2 do luat.send(luat.with(luat.ref("till", node or "b"), { durable = true }), method, n) end
	end,`
	credit = `credit = function(_, n) self.total = self.total + n end,`
)

func (f *fleet) forget(node string) error {
	_, err := f.Forget(f.t.Context(), false, node)
	return err
}

func (f *fleet) wantMessages(node, want string) {
	f.t.Helper()
	f.passTime()
	var got []string
	for _, m := range must(f.Messages(f.t.Context(), must(f.Find(node)).ID)) {
		got = append(got, fmt.Sprintf("%s %s%s %s>%s", m.State, m.Method, m.Args, m.From, m.To))
	}
	wantEqual(f.t, strings.Join(got, ", "), want)
}

func (f *fleet) member() *client.Client {
	return must(f.sim.Connect(f.t.Context(), client.Config{Membership: f.sim.Invite("guest", trust.Member)}))
}

func TestWhatACanarySentOutlivesARollbackAndACrash(t *testing.T) {
	for _, versions := range [][2]string{{"1.1.0", "1.1.1"}, {"2.0.0", "2.0.1"}} {
		withFleet(t, func(t *testing.T, f *fleet) {
			must(f.publish(till(versions[0], pay+credit, ""), client.Publishing{Canary: []string{"a"}}))
			must(f.call("a", "pay", "credit"))
			f.passTime()
			must(f.Rollback(t.Context(), "till", "", false, client.Wait{}))
			f.b.Crash()
			wantEqual(t, f.b.Start(), nil)
			f.wantMessages("b", "held credit[1] a>b, held credit[2] a>b")
			must(f.publish(till(versions[1], pay+credit, ""), client.Publishing{}))
			f.wantMessages("b", "")
			wantEqual(t, must(f.call("b", "add", 0)), "3")
		})
	}
}

func TestAMemberRetriesDeadLettersAndOnlyAPublisherDropsThem(t *testing.T) {
	withFleet(t, func(t *testing.T, f *fleet) {
		member, b := f.member(), must(f.Find("b")).ID
		defer member.Close()
		must(f.publish(till("1.1.0", pay+`credit = function() error("no paper") end,`, ""), client.Publishing{}))
		f.passTime()
		must(f.call("a", "pay", "credit"))
		must(f.call("b", "pay", "typo"))
		f.passTime()
		wantEqual(t, must(member.Retry(t.Context(), b)), protocol.Retried{Retried: 4, Failed: 4})
		must(f.publish(till("1.2.0", pay+credit, ""), client.Publishing{}))
		wantEqual(t, must(member.Retry(t.Context(), b)), protocol.Retried{Retried: 4, Failed: 2})
		f.b.Crash()
		wantEqual(t, f.b.Start(), nil)
		f.wantMessages("b", "dead typo[1] b>b, dead typo[2] b>b")
		wantEqual(t, must(f.call("b", "add", 0)), "3")

		_, err := member.DropMessages(t.Context(), b, false)
		wantError(t, err, fault.ErrBadInput, "publish")
		wantEqual(t, must(f.DropMessages(t.Context(), b, true)), 0)
		wantEqual(t, must(f.DropMessages(t.Context(), b, false)), 2)
		f.b.Crash()
		wantEqual(t, f.b.Start(), nil)
		f.wantMessages("b", "")
	})
}

func TestForgetHandsDurableMessagesToAReplacement(t *testing.T) {
	withFleet(t, func(t *testing.T, f *fleet) {
		must(f.publish(till("1.1.0", pay, ""), client.Publishing{}))
		f.b.Replace()
		f.passTime()
		must(f.call("a", "pay", "add"))
		wantError(t, f.forget("b"), fault.ErrBadInput, "would lose 2 durable messages")
		f.wantMessages("a", "queued add[1] a>b, queued add[2] a>b")
		wantEqual(t, f.b.Start(), nil)
		f.passTime()
		wantEqual(t, must(f.Forget(t.Context(), true, "b"))[0], client.Forgotten{Name: "b", HandedOver: 2})
		f.wantMessages("a", "")
		wantEqual(t, must(f.call("b", "add", 0)), "3")
	})
}

func TestASenderThatWasAwayHandsItsMessagesOverWhenItReturns(t *testing.T) {
	withFleet(t, func(t *testing.T, f *fleet) {
		must(f.publish(till("1.1.0", pay, ""), client.Publishing{}))
		f.b.Replace()
		f.passTime()
		must(f.call("a", "pay", "add"))
		wantEqual(t, f.b.Start(), nil)
		f.passTime()
		wantEqual(t, f.a.Stop(), nil)
		f.passTime()
		wantEqual(t, f.forget("b"), nil)
		wantEqual(t, f.a.Start(), nil)
		f.passTime()
		wantEqual(t, must(f.call("b", "add", 0)), "3")
	})
}

func TestOnlyAPublisherDiscardsDurableMessages(t *testing.T) {
	withFleet(t, func(t *testing.T, f *fleet) {
		must(f.publish(till("1.1.0", pay, ""), client.Publishing{}))
		wantEqual(t, f.b.Stop(), nil)
		f.passTime()
		member := f.member()
		defer member.Close()
		for _, node := range []string{"b", "typo"} {
			must(f.call("a", "pay", "add", node))
			wantError(t, f.forget(node), fault.ErrBadInput, "--discard-messages")
			_, err := member.Forget(t.Context(), true, node)
			wantError(t, err, fault.ErrBadInput, "publish")
			wantEqual(t, must(f.Forget(t.Context(), true, node))[0], client.Forgotten{Name: node, Discarded: 2})
			f.wantMessages("a", "")
		}
	})
}
