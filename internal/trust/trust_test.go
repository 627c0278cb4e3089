package trust

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/wire"
)

func fixedOwner(seed byte) *Owner {
	key := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize))
	return &Owner{Fleet: Fleet{Name: "lab", Owner: public(key)}, Key: key}
}

// damagedCopies returns data cut at, and changed at, every position.
func damagedCopies(data []byte) (copies [][]byte) {
	for i := range data {
		changed := slices.Clone(data)
		changed[i] ^= 1
		copies = append(copies, changed, data[:i])
	}
	return append(copies, append(slices.Clone(data), 0))
}

func TestCredential(t *testing.T) {
	owner, node := fixedOwner(1), public(NewKey())
	m := owner.Invite("pi", Member)
	credential := m.Credential(node)
	if grant, err := owner.VerifyCredential(credential, node); err != nil || !reflect.DeepEqual(grant, m.Grant) {
		t.Fatalf("got %v, %v", grant, err)
	}
	promoted := *m
	promoted.Grant.Role = Publisher
	for name, c := range map[string]struct {
		credential []byte
		want       error
	}{
		"another node":  {m.Credential(public(NewKey())), ErrBadSignature},
		"another fleet": {fixedOwner(2).Invite("pi", Member).Credential(node), ErrOtherFleet},
		"self-promoted": {promoted.Credential(node), ErrBadSignature},
		"newer format":  {[]byte{format + 1}, ErrNewerFormat},
		"newer role":    {owner.Invite("pi", Publisher+1).Credential(node), ErrNewerFormat},
	} {
		if _, err := owner.VerifyCredential(c.credential, node); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v", name, err)
		}
	}
	for _, damaged := range damagedCopies(credential) {
		if _, err := owner.VerifyCredential(damaged, node); err == nil {
			t.Fatalf("accepted %x", damaged)
		}
	}
}

func TestOnlyAPublisherSignsAndOnlyForOnePurpose(t *testing.T) {
	owner := fixedOwner(1)
	publisher, member := owner.Membership(), owner.Invite("pi", Member)
	if _, err := member.Sign("release", nil); !errors.Is(err, ErrNotPublisher) {
		t.Errorf("a member signed: %v", err)
	}
	signed, _ := publisher.Sign("release", []byte("code"))
	signed, err := wire.Unmarshal[Signed](wire.Marshal(signed))
	if err != nil {
		t.Fatal(err)
	}
	if grant, err := owner.VerifyPublisher("release", signed); err != nil || grant.ID != fixedOwner(1).Membership().Grant.ID {
		t.Fatalf("got %v, %v", grant, err)
	}
	byMember := Signed{Grant: member.encodedGrant(), Signature: owner.sign(member.Key, kindPublished+"release", nil)}
	for name, c := range map[string]struct {
		fleet   Fleet
		purpose string
		signed  Signed
		want    error
	}{
		"another purpose": {owner.Fleet, "repl", signed, ErrBadSignature},
		"shifted purpose": {owner.Fleet, "releasec", Signed{[]byte("ode"), signed.Grant, signed.Signature}, ErrBadSignature},
		"changed message": {owner.Fleet, "release", Signed{[]byte("c0de"), signed.Grant, signed.Signature}, ErrBadSignature},
		"another fleet":   {fixedOwner(2).Fleet, "release", signed, ErrOtherFleet},
		"a member":        {owner.Fleet, "release", byMember, ErrNotPublisher},
		"nothing":         {owner.Fleet, "release", Signed{}, ErrBadSignature},
	} {
		if _, err := c.fleet.VerifyPublisher(c.purpose, c.signed); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestRevocationsAccumulateInATotalOrder(t *testing.T) {
	owner := fixedOwner(1)
	first := owner.Revoke(Revocations{}, "b")
	second, err := owner.ParseRevocations(owner.Revoke(first, "a", "b").Raw)
	if err != nil || second.Generation != 2 || !second.Has("a") || !second.Has("b") || second.Has("c") || first.Has("a") {
		t.Fatalf("got %+v, %v", second, err)
	}
	none, err := owner.ParseRevocations(nil)
	if err != nil {
		t.Fatal(err)
	}
	ordered := []Revocations{none, first, owner.Revoke(none, "c"), owner.Revoke(none, "a", "b", "c"), second}
	for i, a := range ordered {
		for j, b := range ordered {
			if a.Newer(b) != (i > j) {
				t.Errorf("%d newer than %d: %v", i, j, a.Newer(b))
			}
		}
	}
	if _, err := fixedOwner(2).ParseRevocations(second.Raw); !errors.Is(err, ErrOtherFleet) {
		t.Errorf("got %v", err)
	}
	for _, damaged := range damagedCopies(second.Raw) {
		if _, err := owner.ParseRevocations(damaged); err == nil && len(damaged) > 0 {
			t.Fatalf("accepted %x", damaged)
		}
	}
}

func sampleMembership() *Membership {
	m := fixedOwner(1).Membership()
	m.Addrs = []string{"192.0.2.1:7370", "[fe80::1%eth0]:7370", "pi.example:1", "nats://relay.example:4222"}
	return m
}

func TestATokenSurvivesPasting(t *testing.T) {
	m := sampleMembership()
	token := m.Token()
	if !regexp.MustCompile(`^[a-z0-9-]+$`).MatchString(token) || !IsID(m.Fleet.ID()) || !IsID(NodeID(m.Grant.Key)) {
		t.Errorf("token %s, fleet %s", token, m.Fleet.ID())
	}
	for _, text := range []string{
		token, strings.ToUpper(token), "\ufeff" + token + "\r\n", " '" + token + "' ", "“" + token + "”",
		token[:3] + " \\\n\t" + token[3:70] + "\u200b\u00a0" + token[70:],
		"\xff\xfe" + strings.Join(strings.Split(token, ""), "\x00"),
	} {
		if got, err := ParseToken(text); err != nil || !reflect.DeepEqual(got, m) {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestABadTokenIsRefusedWithoutEcho(t *testing.T) {
	token := sampleMembership().Token()
	bad := append(damagedCopies([]byte(token))[:2*len(token)], []byte(token+"a"), []byte(token+token), make([]byte, 1<<20))
	for _, text := range bad {
		_, err := ParseToken(string(text))
		if !errors.Is(err, ErrBadToken) || errors.Is(err, ErrNewerFormat) || strings.Contains(err.Error(), token[5:15]) {
			t.Fatalf("%.400q: %v", text, err)
		}
	}
	if _, err := ParseToken(frameToken([]byte{format + 1})); !errors.Is(err, ErrNewerFormat) {
		t.Errorf("got %v", err)
	}
	promoted := fixedOwner(1).Invite("pi", Member)
	promoted.Grant.Role = Publisher
	if _, err := ParseToken(promoted.Token()); !errors.Is(err, ErrBadSignature) {
		t.Errorf("got %v", err)
	}
}

// Tokens never expire, so one of the first format must always be read.
func TestTheFirstTokenFormatStaysReadable(t *testing.T) {
	const token = "luat-agfiry65oqe7dfp5klns2pf2lvzmuzyjx4ozieq36n2iqanub5xvzdewftbt7wo7tjsxqavvcqilvkzwfuscpffz6xglqflufrhb4lnlsbkn6342mcb3huovz27sf64wvm5ejaaeqtwsrnl3t32qg627qlh7bkniruo67bx6pjw5x7qeknvhlce5sidfnp73cdlhfyktjgtkicycanwgcyqfn53w4zlsaedmaaacahfbyaiw72aaaaaaaaaaaaaaaaaaaaaaafsxi2bqzioaaddqnexgk6dbnvygyzj2geabs3tborztulzpojswyylzfzsxqylnobwgkorugizdfuep4wgq"
	if got, err := ParseToken(token); err != nil || !reflect.DeepEqual(got, sampleMembership()) {
		t.Errorf("%v; today's token is %s", err, sampleMembership().Token())
	}
}

func TestNames(t *testing.T) {
	for _, name := range []string{"", " ", "a\nb", "\x1b[0m", "\xff", strings.Repeat("x", MaxName+1)} {
		if _, err := NewFleet(name); err == nil {
			t.Errorf("accepted %q", name)
		}
	}
}

func FuzzParsers(f *testing.F) {
	owner, m := fixedOwner(1), sampleMembership()
	body, _ := unframeToken(m.Token())
	revocations := owner.Revoke(Revocations{}, "a").Raw
	f.Add(body)
	f.Add([]byte(m.Token()))
	f.Add(m.Credential(owner.Owner))
	f.Add(revocations)
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, text := range []string{string(data), frameToken(slices.Clone(data))} {
			if got, err := ParseToken(text); err == nil && got.Grant.ID != m.Grant.ID {
				t.Error("accepted a grant that was never made")
			}
		}
		if grant, err := owner.VerifyCredential(data, owner.Owner); err == nil && !reflect.DeepEqual(grant, m.Grant) {
			t.Error("accepted a changed credential")
		}
		if _, err := owner.ParseRevocations(data); err == nil && len(data) > 0 && !bytes.Equal(data, revocations) {
			t.Error("accepted changed revocations")
		}
	})
}
