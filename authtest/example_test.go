package authtest_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"testing"

	"github.com/auth/auth"
	"github.com/auth/auth/authtest"
)

func ExampleNew() {
	_ = func(t *testing.T) { // one of the host's tests
		env := authtest.New(t)
		admin := env.Auth.RequireRole("admin")(http.NotFoundHandler())

		w := httptest.NewRecorder()
		admin.ServeHTTP(w, env.Request("GET", "/admin", nil, "42", "editor"))
		if w.Code != http.StatusForbidden {
			t.Errorf("an editor got %d", w.Code)
		}
	}
}

func ExampleProvider_ApproveNext() {
	p, _ := authtest.NewProvider(authtest.ProviderConfig{Name: "google"})
	p.ApproveNext(auth.Identity{Subject: "7"})

	// An Auth with p among its Providers takes these steps.
	r := auth.ProviderRequest{CallbackURL: "http://127.0.0.1/auth/callback/google"}
	location, _ := p.AuthURL(context.Background(), r)
	callback, _ := url.Parse(location)
	id, err := p.Identify(context.Background(), r, callback.Query())
	fmt.Println(id.Provider, id.Subject, err)
	// Output: google 7 <nil>
}
