package trust_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/golden"
	"github.com/luat-go/luat-go/internal/trust"
)

func TestTokensOfVersion1(t *testing.T) {
	golden.Record[trust.Signed](t, "signed")
	for role, name := range map[trust.Role]string{trust.Member: "screens", trust.Publisher: "desk"} {
		token := strings.TrimSpace(string(golden.File(t, "tokens/"+role.String())))
		m, err := trust.ParseToken(token)
		if err != nil {
			t.Fatal(err)
		}
		if m.Fleet.Name != "golden" || m.Grant.Name != name || m.Grant.Role != role || !slices.Equal(m.Addrs, []string{"127.77.0.1:47770"}) {
			t.Errorf("the %v's token reads as %q, %q, %v, %q", role, m.Fleet.Name, m.Grant.Name, m.Grant.Role, m.Addrs)
		}
		if m.Token() != token {
			t.Errorf("the %v's token is written as %s", role, m.Token())
		}
	}
}
