/**
 * The view for each of stem's classes of document. e2e/stem.test.ts uses them on every file in ../shared/data and
 * on what the test network writes, so a new type of document needs only its line here.
 */

import { keyCertificateView } from "./certificate-views.ts";
import type { View } from "./compare.ts";
import { bridgeServerDescriptorView, microdescriptorView, serverDescriptorView } from "./descriptor-views.ts";
import { bridgeExtraInfoView, extraInfoView } from "./extra-info-views.ts";
import { onionDescriptorV2View, onionDescriptorView } from "./onion-views.ts";
import { bridgeStatusView, detachedSignaturesView, statusV2View, statusV3View } from "./status-views.ts";

export const VIEWS: Readonly<Record<string, View<never>>> = {
  RelayDescriptor: serverDescriptorView,
  BridgeDescriptor: bridgeServerDescriptorView,
  RelayExtraInfoDescriptor: extraInfoView,
  BridgeExtraInfoDescriptor: bridgeExtraInfoView,
  Microdescriptor: microdescriptorView,
  KeyCertificate: keyCertificateView,
  HiddenServiceDescriptorV3: onionDescriptorView,
  HiddenServiceDescriptorV2: onionDescriptorV2View,
  NetworkStatusDocumentV3: statusV3View,
  NetworkStatusDocumentV2: statusV2View,
  BridgeNetworkStatusDocument: bridgeStatusView,
  DetachedSignature: detachedSignaturesView,
};
