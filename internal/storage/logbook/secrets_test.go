package logbook

import "testing"

func TestSecretsAreHiddenInTheirUsualForms(t *testing.T) {
	var secrets Secrets
	for _, value := range []string{"pass", `pass "word"`, "first line\nsecond line\n", "42"} {
		secrets.Add(value)
	}
	for text, want := range map[string]string{
		`is pass "word" right`:     "is [secret] right",
		`"pass \"word\""`:          `"[secret]"`,
		"/login?p=pass+%22word%22": "/login?p=[secret]",
		"second line":              "[secret]",
		"app.lua:42: pass":         "app.lua:42: [secret]",
	} {
		if got := secrets.Hide(text); got != want {
			t.Errorf("%q became %q, want %q", text, got, want)
		}
	}
}
