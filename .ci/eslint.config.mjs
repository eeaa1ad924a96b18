import { createRequire } from "node:module";

// The tools are installed under target/, so that the repository needs no package.json.
const require = createRequire(new URL("../target/node/", import.meta.url));

export default [require("@eslint/js").configs.recommended, { languageOptions: { globals: require("globals").browser } }];
