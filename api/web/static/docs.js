import { session } from "./session.js";

if (session()) {
  const dark = localStorage.getItem("theme") ?? "system";
  if (dark === "dark" || (dark === "system" && matchMedia("(prefers-color-scheme: dark)").matches)) {
    document.documentElement.classList.add("dark-mode");
  }
  SwaggerUIBundle({
    dom_id: "#docs",
    url: "/api/openapi.json",
    validatorUrl: null,
    // Else "Try it out" would print the session in its curl command.
    showMutatedRequest: false,
    requestInterceptor(request) {
      if (new URL(request.url, location.href).origin === location.origin) {
        request.headers.Authorization ??= `Bearer ${session()}`;
      }
      return request;
    },
  });
} else {
  location.replace("/");
}
