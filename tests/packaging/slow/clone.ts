import { tempDir } from "../../support/program.ts";
import { CHECKOUT, sh } from "../support.ts";

/** A git repository of the checkout's files as they are now, with nothing built or installed. */
export async function freshClone() {
  const dir = tempDir();
  await sh(
    `git ls-files -z --cached --others --exclude-standard |
       tar --null --ignore-failed-read -T - -cf - | tar -C "$TO" -xof -
     cd "$TO"
     git init -q && git add . && git -c user.name=test -c user.email=test@localhost commit -qm Test`,
    CHECKOUT,
    { TO: dir.path },
  );
  return dir;
}
