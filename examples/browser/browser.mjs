// What the tests in a real browser share. `make web` installs the driver in build/browser.
import { createRequire } from "node:module";

const { chromium } = createRequire(`${process.cwd()}/build/browser/`)("playwright-core");

export const PHONE = { width: 360, height: 740 }, DESKTOP = { width: 1280, height: 900 };

export const launch = () => chromium.launch({
  executablePath: process.env.CHROMIUM ?? "/usr/bin/chromium",
  chromiumSandbox: process.getuid() !== 0, // as root it does not start with one
  args: ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"],
});

/** A page whose `errors` gather its console's errors, and any request that leaves `home`. */
export async function open(browser, url, viewport, home = url) {
  const page = await browser.newPage({ viewport });
  page.errors = [];
  page.on("console", (message) => message.type() === "error" && page.errors.push(message.text()));
  page.on("pageerror", (error) => page.errors.push(error.message));
  page.on("request", (request) => request.url().startsWith(home) || page.errors.push(`a request for ${request.url()}`));
  await page.goto(url);
  return page;
}
