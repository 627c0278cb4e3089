package http

import (
	"net/url"
	"runtime"
	"strings"
	"testing"
)

func FuzzForms(f *testing.F) {
	f.Add("a=1&b=%41%4+;")
	f.Add("--B\r\nContent-Disposition: form-data; name=a; filename=\"../x\"\r\n\r\ndata\r\n--B--")
	f.Fuzz(func(t *testing.T, body string) {
		fields, _ := parseForm("multipart/form-data; boundary=B", body)
		for _, field := range fields {
			if strings.ContainsAny(field.fileName, "/\\\x00") || field.fileName == ".." {
				t.Errorf("a file is named %q", field.fileName)
			}
		}
		if want, err := url.QueryUnescape(body); err == nil && unescape(body, ' ') != want {
			t.Errorf("got %q, want %q", unescape(body, ' '), want)
		}
		for _, value := range CookiePairs("a=" + Escape(body) + ";" + body) {
			if value != body {
				t.Errorf("the cookie came back as %q", value)
			}
			break
		}
	})
}

func TestAFormTakesAsMuchMemoryAsItsBody(t *testing.T) {
	const size = 4 << 20
	for contentType, body := range map[string]string{
		"multipart/form-data; boundary=B":   "--B\r\nContent-Disposition: form-data; name=a; filename=x\r\n\r\n" + strings.Repeat("x", size) + "\r\n--B--",
		"application/x-www-form-urlencoded": "a=" + strings.Repeat("%41%zz", size/6),
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		fields, err := parseForm(contentType, body)
		runtime.ReadMemStats(&after)
		if taken := after.TotalAlloc - before.TotalAlloc; err != nil || len(fields) != 1 || taken > size*5/4 {
			t.Errorf("%s: %d fields took %d bytes; %v", contentType, len(fields), taken, err)
		}
	}
}
