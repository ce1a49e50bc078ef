// The names of the files that modems commonly use (ETSI TS 102 221, 3GPP TS 31.102, 31.103 and
// 51.011). An id means nothing without its place: 6F07 is the IMSI in a USIM, and not in an ISIM.

import type { CardFile } from "./current_file.ts";
import { AID_PREFIX } from "./short_file_ids.ts";

/** Where a file is: outside any application, in one whose files have names here, or in another. */
export const APPLICATIONS = ["none", "usim", "isim", "other"] as const;
export type Application = typeof APPLICATIONS[number];

/** Files that have the same id in DF.GSM and in a USIM. */
const SUBSCRIBER_FILES = `
  6f07=IMSI 6f31=HPPLMN 6f37=ACMmax 6f39=ACM 6f3e=GID1 6f3f=GID2 6f41=PUCT 6f45=CBMI 6f46=SPN
  6f48=CBMID 6f50=CBMIR 6f60=PLMNwAcT 6f61=OPLMNwAcT 6f62=HPLMNwAcT 6f78=ACC 6f7b=FPLMN 6f7e=LOCI
  6fad=AD 6fb7=ECC 6fc5=PNN 6fc6=OPL 6fc7=MBDN 6fc9=MBI 6fca=MWIS 6fcb=CFIS 6fcd=SPDI`;
/** Files that have the same id in DF.TELECOM and in a USIM. */
const TELECOM_FILES = "6f06=ARR 6f3b=FDN 6f3c=SMS 6f40=MSISDN 6f42=SMSP 6f43=SMSS 6f49=SDN";
const GSM_FILES = `${SUBSCRIBER_FILES}
  6f05=LP 6f20=Kc 6f30=PLMNsel 6f38=SST 6f52=KcGPRS 6f53=LOCIGPRS 6f74=BCCH 6fae=Phase`;
const USIM_FILES = `${SUBSCRIBER_FILES} ${TELECOM_FILES}
  6f05=LI 6f08=Keys 6f09=KeysPS 6f38=UST 6f56=EST 6f57=ACL 6f5b=START-HFN 6f5c=THRESHOLD
  6f73=PSLOCI 6fc4=NETPAR 6fd9=EHPLMN 6fdc=LRPLMNSI 6fe3=EPSLOCI 6fe4=EPSNSC 6fe8=NASCONFIG`;
const FILES_5GS = `
  4f01=5GS3GPPLOCI 4f02=5GSN3GPPLOCI 4f03=5GS3GPPNSC 4f04=5GSN3GPPNSC 4f05=5GAUTHKEYS
  4f06=UAC_AIC 4f07=SUCI_Calc_Info 4f08=OPL5G 4f0a=Routing_Indicator`;

/** The paths and names of a directory and of its files, which are given as `ID=NAME`. */
function directory(path: string, name: string, files: string): [string, string][] {
  const pairs = files.trim().split(/\s+/).map((pair) => pair.split("="));
  return [
    [path, name],
    ...pairs.map(([id, ef]): [string, string] => [`${path}/${id}`, `EF.${ef}`]),
  ];
}

const NAMES: Record<Application, Map<string, string>> = {
  none: new Map([
    ...directory("3f00", "MF", "2f00=DIR 2f05=PL 2f06=ARR 2f08=UMPC 2fe2=ICCID"),
    ...directory("3f00/7f10", "DF.TELECOM", `${TELECOM_FILES} 6f3a=ADN`),
    ...directory("3f00/7f20", "DF.GSM", GSM_FILES),
    ...directory("3f00/7f21", "DF.DCS1800", GSM_FILES),
  ]),
  usim: new Map([
    ...directory("7fff", "ADF.USIM", USIM_FILES),
    ...directory("7fff/5f3b", "DF.GSM-ACCESS", "4f20=Kc 4f52=KcGPRS"),
    ...directory("7fff/5fc0", "DF.5GS", FILES_5GS),
  ]),
  isim: new Map(
    directory("7fff", "ADF.ISIM", "6f02=IMPI 6f03=DOMAIN 6f04=IMPU 6f06=ARR 6f07=IST 6fad=AD"),
  ),
  other: new Map(),
};

/** The application that a file belongs to. One whose AID is in doubt is "other". */
export function applicationOf({ path, aid = "" }: CardFile): Application {
  if (path.startsWith("3f00")) return "none";
  if (aid.startsWith(AID_PREFIX.usim)) return "usim";
  return aid.startsWith(AID_PREFIX.isim) ? "isim" : "other";
}

/** A file's name, such as `EF.IMSI`, if it has one here. */
export function fileName(application: Application, path: string): string | undefined {
  return NAMES[application].get(path);
}
